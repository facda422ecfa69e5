// A LimeSDR-USB beneath the real libLimeSuite: the LMS7002M's registers, and the FPGA's packets.
// Frequencies and gains are worked out from the registers, not taken from the library.
#include "common.h"

#include <lime/ConnectionRegistry.h>
#include <lime/IConnection.h>
#include <lime/LMS7002M.h>
#include <lime/dataTypes.h>

#include <deque>
#include <map>
#include <vector>

using namespace lime;

namespace {

constexpr double REFERENCE_HZ = 30.72e6;
constexpr int RX_BANK = 0, TX_BANK = 1;  // Where each synthesiser's registers are.
constexpr int BEST_AMPLIFIER = 20;  // The TX baseband setting that the library's search will find.

// Registers from 0x100 on exist twice, for channels A and B. Register 0x20 selects the bank.
class Chip {
public:
    void write(int address, uint16_t value) {
        const int banks = address < 0x100 ? 1 : registers[0][0x20] & 3;
        for (int bank : {0, 1})
            if (banks >> bank & 1) registers[bank][address] = value;
    }

    uint16_t read(int address) const {
        const int bank = address >= 0x100 && (registers[0][0x20] & 3) == 2;
        const uint16_t value = registers[bank][address];
        const bool vco_off = bits(bank, 0x11C, 1, 1);
        switch (address) {
        case 0x02F: return 0x3841;  // The chip's revision.
        case 0x08C: return withComparators(value, bits(0, 0x8B, 8, 1));
        case 0x123: return withComparators(value, vco_off ? 0 : bits(bank, 0x121, 10, 3));
        case 0x40F: return 0x2000 * amplifier(bank) / (BEST_AMPLIFIER + 0.5);  // The looped level.
        default: return value;
        }
    }

    double rateHz(bool tx) const {
        const int ratio = bits(0, tx ? 0x203 : 0x403, 14, 12);
        return dspClockHz(tx) / (ratio == 7 ? 2 : 2 << ratio);
    }

    // The carrier of a channel: its LO, moved by its digital mixer.
    double frequencyHz(bool tx, int channel) const {
        const int control = tx ? 0x208 : 0x40C, word = tx ? 0x242 : 0x442;
        const int bypass = tx ? 8 : 7;
        if (bits(channel, control, bypass, bypass)) return loHz(tx);
        const double turns = (registers[channel][word] * 65536.0 + registers[channel][word + 1]) / 0x1p32;
        const bool down = bits(channel, control, 13, 13);
        return loHz(tx) + (down == tx ? -1 : 1) * turns * dspClockHz(tx);
    }

    double loHz(bool tx) const {
        const int bank = tx || sharesLo() ? TX_BANK : RX_BANK;
        const double ratio = bits(bank, 0x11E, 13, 4) + 4 + fraction(bank, 0x11E, 0x11D);
        return REFERENCE_HZ * ratio * (1 + bits(bank, 0x11C, 10, 10)) / (2 << bits(bank, 0x11F, 8, 6));
    }

    bool sharesLo() const { return bits(RX_BANK, 0x11C, 1, 1) && !bits(TX_BANK, 0x11C, 6, 6); }

    // The attenuator steps by 1 dB up to 10, and by 2 dB beyond.
    double txGainDb(int channel) const {
        const int step = bits(channel, 0x101, 5, 1), loss_db = step <= 10 ? step : 2 * step - 10;
        return 52 - loss_db + 20 * log10(double(amplifier(channel)) / BEST_AMPLIFIER);
    }

private:
    uint16_t registers[2][0x8000] = {};

    int bits(int bank, int address, int high, int low) const {
        return registers[bank][address] >> low & ((2 << (high - low)) - 1);
    }

    int amplifier(int channel) const { return bits(channel, 0x108, 15, 10); }

    double fraction(int bank, int high, int low) const {
        return (bits(bank, high, 3, 0) * 65536 + registers[bank][low]) / 0x1p20;
    }

    double dspClockHz(bool tx) const {
        const double ratio = bits(0, 0x88, 13, 4) + 1 + fraction(0, 0x88, 0x87);
        const double fast = REFERENCE_HZ * ratio / (2 * (bits(0, 0x89, 10, 3) + 1));
        const double slow = fast / (1 << bits(0, 0x89, 12, 11));
        const bool fast_to_tx = bits(0, 0x86, 11, 11);
        return tx ? (fast_to_tx ? fast : slow) : (fast_to_tx ? slow : fast) / 4;
    }

    // A VCO's two comparators read 2 when its capacitor bank is near the middle.
    static uint16_t withComparators(uint16_t value, int capacitors) {
        return (value & ~0x3000) | (capacitors < 100 ? 0 : capacitors > 160 ? 3 : 2) << 12;
    }
};

class Board : public IConnection {
public:
    bool IsOpen() override { return true; }
    int DeviceReset(int) override { return 0; }

    DeviceInfo GetDeviceInfo() override {
        DeviceInfo info;
        info.deviceName = "LimeSDR-USB";
        info.hardwareVersion = "4";
        info.gatewareVersion = "2";
        info.gatewareRevision = "23";
        return info;
    }

    int WriteLMS7002MSPI(const uint32_t *words, size_t n, unsigned) override {
        for (size_t i = 0; i < n; i++) chip.write(words[i] >> 16 & 0x7FFF, words[i]);
        return 0;
    }

    int ReadLMS7002MSPI(const uint32_t *words, uint32_t *values, size_t n, unsigned) override {
        for (size_t i = 0; i < n; i++) values[i] = chip.read(words[i] >> 16 & 0x7FFF);
        return 0;
    }

    // The only other chip on this bus is the PLL that follows an external reference.
    int TransactSPI(int address, const uint32_t *, uint32_t *, size_t) override {
        log_event("reference", "'on': %d", address == 0x30);
        return 0;
    }

    int CustomParameterRead(const uint8_t *, double *values, size_t, std::string *) override { return *values = 0; }
    int CustomParameterWrite(const uint8_t *, const double *, size_t, const std::string &) override { return 0; }

    int WriteRegisters(const uint32_t *addresses, const uint32_t *values, size_t n) override {
        for (size_t i = 0; i < n; i++) fpga[addresses[i]] = values[i];
        return 0;
    }

    int ReadRegisters(const uint32_t *addresses, uint32_t *values, size_t n) override {
        // The PLLs are locked, the clock count is over, and it shows a 30.72 MHz reference.
        const uint32_t count = 5123219;
        const std::map<uint32_t, uint32_t> status = {{0x21, 5}, {0x65, 4}, {0x72, count & 0xFFFF}, {0x73, count >> 16}};
        for (size_t i = 0; i < n; i++)
            values[i] = status.count(addresses[i]) ? status.at(addresses[i]) : fpga[addresses[i]];
        return 0;
    }

    int GetBuffersCount() const override { return 16; }
    int CheckStreamSize(int n_packets) const override { return n_packets; }

    int ResetStreamBuffers() override {
        n_channels = 0;
        rx_tick = 0;
        rx_zero_s = now_s();
        return 0;
    }

    int BeginDataSending(const char *buffer, uint32_t n_bytes, int) override {
        Transfer transfer;
        for (uint32_t at = 0; at < n_bytes; at += sizeof(FPGA_DataPacket)) {
            const uint32_t size = std::min<uint32_t>(n_bytes - at, sizeof(FPGA_DataPacket));
            transfer.samples.append(buffer + at + HEADER_BYTES, size - HEADER_BYTES);
        }
        if (!tx_ends_s) logTuning("start", true);
        tx_ends_s = fmax(tx_ends_s, now_s()) + transfer.samples.size() / 4 / channels() / chip.rateHz(true);
        transfer.ends_s = tx_ends_s;
        sending.push_back(transfer);
        return 0;
    }

    bool WaitForSending(int, uint32_t) override {
        sleep_until(sending.front().ends_s);
        return true;
    }

    int FinishDataSending(const char *, uint32_t n_bytes, int) override {
        capture(sending.front().samples.data(), sending.front().samples.size());
        sending.pop_front();
        return n_bytes;
    }

    void AbortSending(int) override {
        while (!sending.empty() && sending.front().ends_s <= now_s()) FinishDataSending(nullptr, 0, 0);
        sending.clear();
        tx_ends_s = 0;
        logTuning("stop", true);
    }

    int BeginDataReading(char *, uint32_t, int) override { return 0; }
    bool WaitForReading(int, unsigned) override { return true; }
    void AbortReading(int) override { logTuning("stop", false); }

    // Every channel hears the same air, each through its own tuning.
    int FinishDataReading(char *buffer, uint32_t n_bytes, int) override {
        const int n = samples16InPkt / channels();
        float heard[2 * samples16InPkt];
        for (auto *packet = (FPGA_DataPacket *)buffer; (char *)packet < buffer + n_bytes; packet++) {
            *packet = {};
            packet->counter = rx_tick;
            rx_tick += n;
            for (int channel = 0; channel < channels(); channel++) {
                hear(&air[channel], heard, n, chip.frequencyHz(false, channel), chip.rateHz(false));
                for (int k = 0; k < 2 * n; k++)
                    ((int16_t *)packet->data)[2 * (k / 2 * channels() + channel) + k % 2] =
                        16 * quantise(2047 * heard[k], -2048, 2047);
            }
        }
        sleep_until(rx_zero_s + rx_tick / chip.rateHz(false));
        return n_bytes;
    }

private:
    static constexpr int HEADER_BYTES = 16;
    struct Transfer {
        std::string samples;
        double ends_s;
    };

    Chip chip;
    std::map<uint32_t, uint32_t> fpga;
    std::deque<Transfer> sending;
    Air air[2] = {};
    int n_channels = 0;
    uint64_t rx_tick = 0;
    double rx_zero_s = 0, tx_ends_s = 0;

    int channels() { return n_channels ? n_channels : n_channels = fpga[0x07] == 3 ? 2 : 1; }

    void logTuning(const char *event, bool tx) const {
        log_event(event, "'tx': %d, 'hz': [%.3f, %.3f], 'lo_hz': %.3f, 'shares_lo': %d, 'tx_db': %.2f",
                  tx, chip.frequencyHz(tx, 0), chip.frequencyHz(tx, 1), chip.loHz(tx), chip.sharesLo(),
                  chip.txGainDb(1));
    }
};

struct Entry : ConnectionRegistryEntry {
    Entry() : ConnectionRegistryEntry("FX3-stand-in") {}
    IConnection *make(const ConnectionHandle &) override { return new Board; }

    std::vector<ConnectionHandle> enumerate(const ConnectionHandle &) override {
        ConnectionHandle handle;
        handle.name = "LimeSDR-USB";
        handle.media = "stand-in";
        return {handle};
    }
} entry;

}  // namespace

// These run on the chip's own microcontroller, and measure analogue signals.
int LMS7002M::TuneRxFilter(float_type) { return 0; }
int LMS7002M::TuneTxFilter(const float_type) { return 0; }
int LMS7002M::CalibrateRx(float_type, const bool) { return 0; }
int LMS7002M::CalibrateTx(float_type, const bool) { return 0; }
