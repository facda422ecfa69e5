// The board: the chip, the FPGA, and a cable from each TX port to the RX port of the same number.
#pragma once

#include "channel.hpp"

#include <random>
#include <string>

constexpr long STEP_SAMPLES = 256;    // the board runs so many at a time
constexpr double CABLE_LOSS_DB = 80;  // so the level is unchanged when the two gains add up to this

class Board {
public:
    const std::string model = switch_text("model") ?: "B210";
    const bool mini = model == "B205mini";
    const int n_channels = model == "B210" ? 2 : 1;
    Fpga fpga;
    Channel channels[2] = {{fpga, 0}, {fpga, 1}};
    double first_sample_s = INFINITY;

    Board() {
        fpga.log = [this](const char *event, int c, Direction d) { log(event, c, d); };
        std::mt19937 random(1);
        std::normal_distribution<float> normal(0, 32767 * pow(10, switch_number("noise_dbfs", -60) / 20) / sqrt(2));
        for (Sample &sample : noise) sample = {normal(random), normal(random)};
    }

    void reset_fpga() {
        fpga.samples.clear();
        fpga.reports.clear();
        for (int c : {0, 1}) channels[c] = Channel(fpga, c);
    }

    double rate_hz() const { return chip.clock_hz() / fpga.sample_ticks; }

    // Obey a packet that writes one register, and answer it.
    void command(const uint32_t *words) {
        const uint32_t stream = words[1], *body = words + payload_at(words);
        if (stream != CORE && stream != CHANNEL_0 && stream != CHANNEL_1) return;
        const uint64_t answer = stream == CORE ? write_core(body[0], body[1])
                                               : channels[stream == CHANNEL_1].write(body[0], body[1]);
        fpga.reports.push_back(report(reply_address(stream), count_of(words), 0, answer >> 32, answer));
        const Channel &busy = channels[channels[0].idle() && !channels[1].idle()];
        fpga.sample_ticks = busy.sample_ticks(busy.listens() ? RX : TX);
    }

    void run(long n_samples) {
        const uint64_t start = fpga.tick;
        for (int c = 0; c < n_channels; c++) {
            fpga.tick = start;
            if (!channels[c].idle()) run_channel(c, n_samples);
            if (channels[c].sending || channels[c].receiving) first_sample_s = fmin(first_sample_s, now_s());
        }
        fpga.tick = start + n_samples * fpga.sample_ticks;
        lo_turns = fmod(lo_turns + n_samples * lo_offset_hz() / rate_hz(), 1);
    }

    // An event, with what the registers of one direction of one channel hold at this moment.
    void log(const char *event, int c, Direction d) const {
        const Channel &channel = channels[c];
        log_event(event,
                  "'channel': %d, 'tick': %lu, 'rate_hz': %.3f, 'hz': %.3f, 'gain_db': %g, "
                  "'rx_filter_hz': %.0f, 'sent': %lu, 'sending': %d",
                  c, fpga.tick, chip.clock_hz() / channel.sample_ticks(d), carrier_hz(c, d), gain_db(c, d),
                  chip.rx_filter_hz(), channel.n_sent, channel.sending);
    }

private:
    enum { CHANNEL_0 = 0x10, CHANNEL_1 = 0x20, CORE = 0x40 };             // addresses of commands
    enum { SPI_CONTROL = 9, SPI_DATA = 10, ANSWER_CHOICE = 32 };          // the core's registers
    Chip chip;
    uint32_t core[256] = {}, spi_answer = 0;
    double lo_turns = 0, mixer_turns[2][2] = {};  // by channel and direction
    std::vector<Sample> noise = std::vector<Sample>(1 << 16);
    std::minstd_rand noise_choice;
    Air air[2] = {};

    uint64_t write_core(uint8_t address, uint32_t value) {
        core[address] = value;
        const bool to_chip = address == SPI_DATA && core[SPI_CONTROL] & 1;
        if (to_chip) write_chip(value);
        const uint64_t version = join(0xACE0BA5E, (mini ? 7 : 16) << 16);
        const uint64_t status = join(n_channels << 8 | 0x83, !switch_holds("no_reference_while"));
        const uint64_t answers[] = {version, spi_answer, status, 3};
        return answers[core[ANSWER_CHOICE] & 3];
    }

    void write_chip(uint32_t word) {
        const double before_db[] = {gain_db(0, TX), gain_db(1, TX)};
        spi_answer = chip.transact(word);
        for (int c = 0; c < n_channels; c++)
            if (gain_db(c, TX) != before_db[c]) log("tx_gain", c, TX);
    }

    // Channel 0 of a B200 or B210 is the chip's second chain.
    double gain_db(int c, Direction d) const { return chip.gain_db(d, !mini && c == 0); }
    double lo_offset_hz() const { return chip.lo_hz(TX) - chip.lo_hz(RX); }
    double carrier_hz(int c, Direction d) const {
        const double mixer_hz = channels[c].mixer_turns_per_tick(d) * chip.clock_hz();
        return chip.lo_hz(d) + (d == TX ? mixer_hz : -mixer_hz);
    }

    // The second channel's flaws are 3 dB larger.
    static Sample flaw(const char *name, int c) {
        return Sample(std::polar(pow(10, (switch_number(name, -400) + 3 * c) / 20), 0.7));
    }

    void run_channel(int c, long n_samples) {
        Channel &channel = channels[c];
        Sample background[STEP_SAMPLES] = {};
        if (switch_text("play")) {
            if (!air[c].values) load_air(&air[c]);
            air[c].next = fpga.tick / fpga.sample_ticks % air[c].n_samples;  // It goes on while a channel idles.
            hear(&air[c], (float *)background, n_samples, carrier_hz(c, RX), rate_hz());
        }
        const double step_turns = (carrier_hz(c, TX) - carrier_hz(c, RX)) / rate_hz();
        const bool passes = chip.running() && fabs(step_turns) < 0.5 && !switch_holds("cables_off_while");
        const double level = passes * pow(10, (gain_db(c, TX) + gain_db(c, RX) - CABLE_LOSS_DB) / 20);
        const double cable_rad = c, turns = lo_turns + mixer_turns[c][TX] + mixer_turns[c][RX];
        std::complex<double> path = std::polar(level, 2 * M_PI * turns + cable_rad);
        const std::complex<double> step = std::polar(1., 2 * M_PI * step_turns);
        // Each end's flaws lie about its own LO, which its digital mixer has moved off the carrier.
        const Sample tx_lo(std::polar(1., -2 * M_PI * mixer_turns[c][TX])), rx_lo(std::polar(1., 2 * M_PI * mixer_turns[c][RX]));
        const Sample tx_image = flaw("tx_image_db", c) * tx_lo * tx_lo, rx_image = flaw("rx_image_db", c) * rx_lo * rx_lo;
        const Sample leakage = 32767.f * flaw("tx_leakage_dbfs", c) * tx_lo;
        for (long k = 0; k < n_samples; k++, fpga.tick += fpga.sample_ticks, path *= step) {
            const Sample sent = channel.transmit();
            const Sample heard = (sent + tx_image * conj(sent) + leakage) * Sample(path);
            const Sample cabled = heard + rx_image * conj(heard);
            channel.receive(cabled + 32767.f * background[k] + noise[noise_choice() % noise.size()]);
        }
        for (Direction d : {RX, TX}) {
            const double moved_turns = n_samples * fpga.sample_ticks * channel.mixer_turns_per_tick(d);
            mixer_turns[c][d] = fmod(mixer_turns[c][d] + moved_turns, 1);
        }
    }
};
