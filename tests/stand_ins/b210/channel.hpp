// One of the FPGA's two radios: its registers, and the state machines that send and receive.
#pragma once

#include "../common.h"
#include "chip.hpp"
#include "packet.hpp"

#include <algorithm>
#include <complex>
#include <deque>
#include <functional>
#include <utility>

using Sample = std::complex<float>;  // in counts, of which 32767 are full scale

constexpr size_t FIFO_PACKETS = 8;  // each way for each channel, in the FPGA and the USB chip

// What the channels share.
struct Fpga {
    uint64_t tick = 0;     // of the master clock
    int sample_ticks = 1;  // between two samples
    std::deque<Packet> samples, reports;  // on their way to the computer
    std::function<void(const char *event, int channel, Direction)> log;
};

class Channel {
public:
    std::deque<Packet> to_send;
    size_t n_waiting = 0;  // of its packets in `Fpga::samples`
    uint64_t n_sent = 0;
    bool receiving = false, sending = false;

    Channel(Fpga &fpga, int index) : fpga(&fpga), index(index) {}

    // Write a register, and return the value that the command's answer carries.
    uint64_t write(uint8_t address, uint32_t value) {
        reg[address] = value;
        if (address == TX_POLICY) tx_count = 0;
        if (address == RX_STREAM) rx_count = 0;
        if (address == RX_TIME_LOW) queue_command();
        const uint64_t answers[] = {reg[TEST], fpga->tick, 0, join(reg[CODEC_IDLE], reg[CODEC_IDLE])};
        return answers[reg[ANSWER_CHOICE] & 3];
    }

    int sample_ticks(Direction d) const {
        const uint32_t word = reg[d == TX ? TX_INTERPOLATION : RX_DECIMATION];
        const int n_half_bands = (word >> 8 & 1) + (word >> 9 & 1);
        return std::max(1u, word & 255) << n_half_bands;
    }
    double mixer_turns_per_tick(Direction d) const {
        return int32_t(reg[d == TX ? TX_MIXER : RX_MIXER]) / 4294967296.;
    }
    bool listens() const { return receiving || !commands.empty(); }
    bool idle() const { return !listens() && !sending && to_send.empty(); }

    // Whether the burst would run dry within so many samples.
    bool starves_within(size_t n_samples) const {
        size_t n_queued = 0;
        for (const Packet &packet : to_send) {
            if (packet[0] & END_OF_BURST) return false;
            n_queued += packet.size() - payload_at(packet.data());
        }
        return sending && n_queued < n_samples + tx_position;
    }

    // One sample's time in the transmitter. After a fault it drops a packet and takes the next.
    Sample transmit() {
        if (sending && to_send.empty()) tell(UNDERFLOW, "underflow"), dropping = true;
        for (; !to_send.empty(); next_packet()) {
            const uint32_t *words = to_send.front().data();
            if (std::exchange(dropping, false)) continue;
            if (!sending && words[0] & TIMED) {
                const uint64_t due = join(words[2], words[3]);
                if (burst_is_late(due)) {
                    tell(LATE_BURST, "late_burst");
                    continue;
                }
                if (due > fpga->tick) return 0;
            }
            if (tx_position || count_of(words) == tx_count) return send_sample();
            tell(OUT_OF_SEQUENCE, "out_of_sequence");
        }
        return 0;
    }

    // One sample's time in the receiver.
    void receive(Sample heard) {
        const bool stopping = obey_command();
        if (!receiving) return;
        if (filling.empty() && n_waiting >= FIFO_PACKETS) return fail(OVERFLOW, "overflow");
        if (filling.empty()) filling = timed_header(reg[RX_STREAM], fpga->tick);
        filling.push_back(uint32_t(convert(heard.real())) << 16 | convert(heard.imag()));
        if (!stopping && filling.size() < payload_at(filling.data()) + reg[RX_PACKET_SAMPLES]) return;
        seal(filling, stopping ? END_OF_BURST : 0, rx_count++);
        deliver(std::exchange(filling, {}));
        if (stopping) receiving = false, fpga->log("rx_stop", index, RX);
    }

private:
    enum {
        TEST = 21, CODEC_IDLE = 22, ANSWER_CHOICE = 32, TX_POLICY = 64,
        RX_COMMAND = 96, RX_TIME_HIGH = 97, RX_TIME_LOW = 98, RX_PACKET_SAMPLES = 100, RX_STREAM = 101,
        RX_MIXER = 144, RX_DECIMATION = 146, TX_MIXER = 184, TX_INTERPOLATION = 186,
    };
    enum TxNews { BURST_ENDED = 1, UNDERFLOW = 2, OUT_OF_SEQUENCE = 4, LATE_BURST = 8 };
    enum RxNews { LATE_COMMAND = 2, OVERFLOW = 8 };
    struct Command {
        bool stop, at_once;
        uint64_t tick;
    };

    Fpga *fpga;
    int index;
    uint32_t reg[256] = {}, rx_count = 0, tx_count = 0;
    std::deque<Command> commands;
    Packet filling;
    size_t tx_position = 0;  // samples sent of the first packet in `to_send`
    bool dropping = false;
    int late_starts = switch_number("late_starts", 0), late_bursts = switch_number("late_bursts", 0);
    uint64_t late_until = 0;

    static uint16_t convert(float value) { return quantise(value, -32767, 32767); }

    void tell(TxNews news, const char *event) {
        const uint32_t stream = index ? 0x60 : 0x50;
        fpga->reports.push_back(report(reply_address(stream), 0, fpga->tick, news));
        sending = false;
        fpga->log(event, index, TX);
    }

    // Every packet of a first write has a time. A burst that is made late loses them all.
    bool burst_is_late(uint64_t due) {
        const uint64_t longest_write_ticks = 50'000 * uint64_t(fpga->sample_ticks);
        if (due > late_until && late_bursts-- > 0) late_until = due + longest_write_ticks;
        return due < late_until || due + fpga->sample_ticks <= fpga->tick;
    }

    Sample send_sample() {
        const Packet &packet = to_send.front();
        if (!sending) fpga->log(packet[0] & TIMED ? "timed_burst" : "untimed_burst", index, TX);
        sending = true;
        n_sent++;
        const size_t at = payload_at(packet.data()) + tx_position++;
        const Sample sample(int16_t(packet[at] >> 16), int16_t(packet[at]));
        if (at + 1 == packet.size()) {
            const bool last = packet[0] & END_OF_BURST;
            next_packet();
            if (last) tell(BURST_ENDED, "burst_end");
        }
        return sample;
    }

    void next_packet() {
        tx_count = (count_of(to_send.front().data()) + 1) & COUNT_MASK;
        tx_position = 0;
        to_send.pop_front();
    }

    void queue_command() {
        const uint32_t word = reg[RX_COMMAND];
        Command command{bool(word >> 28 & 1), bool(word >> 31), join(reg[RX_TIME_HIGH], reg[RX_TIME_LOW])};
        if (!command.at_once && late_starts-- > 0) command.tick = 0;
        commands.push_back(command);
    }

    // A command that waits for its time holds up those behind it. Returns whether to stop.
    bool obey_command() {
        if (commands.empty()) return false;
        const Command command = commands.front();
        if (!receiving && !command.at_once && command.tick > fpga->tick) return false;
        commands.pop_front();
        if (receiving || command.stop) return receiving && command.stop;
        receiving = command.at_once || fpga->tick < command.tick + fpga->sample_ticks;
        if (receiving) fpga->log("rx_start", index, RX);
        else fail(LATE_COMMAND, "late_start");
        return false;
    }

    void fail(RxNews news, const char *event) {
        receiving = false;
        deliver(report(reg[RX_STREAM], rx_count, fpga->tick, news));
        fpga->log(event, index, RX);
    }

    void deliver(Packet packet) {
        fpga->samples.push_back(std::move(packet));
        n_waiting++;
    }
};
