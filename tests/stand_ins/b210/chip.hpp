// The AD9361 transceiver: its registers, and the clock, LOs and gains that they stand for.
// Every calibration is over at once, and every synthesiser is locked.
#pragma once

#include <cstdint>

enum Direction { RX, TX };

class Chip {
public:
    // One SPI transaction. Returns what the addressed register reads.
    uint8_t transact(uint32_t word) {
        const int address = word >> 16 & 0x3FF;
        if (word >> 31) reg[address] = word >> 8;
        switch (address) {
        case CALIBRATIONS_RUNNING: return 0;
        case STATE: return running() ? STATE_FDD : reg[STATE_REQUEST] ? STATE_ALERT : 0;
        case PRODUCT_ID: return 8;
        case CLOCK_LOCK: case RX_PUMP_DONE: case TX_PUMP_DONE: return 0x80;
        case TEMPERATURE_VALID: case RX_LOCK: case TX_LOCK: return 2;
        case RX_FILTER_R: case RX_FILTER_C_HIGH: case RX_FILTER_C_LOW: return 1;  // UHD divides by them.
        default: return reg[address];
        }
    }

    // UHD takes the chip out of this state while it tunes, and nothing passes then.
    bool running() const { return reg[STATE_REQUEST] & 0x20; }

    // The master clock: the baseband PLL, after its divider and the RX decimators.
    double clock_hz() const {
        const uint8_t *fraction = reg + CLOCK_FRACTION;
        const double pll_hz =
            40e6 * (reg[CLOCK_INTEGER] + (fraction[0] << 16 | fraction[1] << 8 | fraction[2]) / 2088960.);
        const int divider = reg[CLOCK_DIVIDER] & 7, stages = reg[RX_DECIMATORS];
        if (!pll_hz || !divider) return 16e6;
        const int fir = stages & 3 ? 1 << ((stages & 3) - 1) : 1;
        const int half_bands = (1 + (stages >> 4 & 3)) * (1 + (stages >> 3 & 1)) * (1 + (stages >> 2 & 1));
        return pll_hz / (1 << divider) / half_bands / fir;
    }

    double lo_hz(Direction d) const {
        const uint8_t *r = reg + (d == TX ? TX_SYNTHESISER : RX_SYNTHESISER);
        const double vco_hz = 80e6 * ((r[1] << 8 | r[0]) + (r[4] << 16 | r[3] << 8 | r[2]) / 8388593.);
        return vco_hz / (2 << (reg[LO_DIVIDERS] >> 4 * d & 15));
    }

    // `chain` is 0 or 1. The TX registers hold an attenuation in quarters of a dB.
    double gain_db(Direction d, int chain) const {
        if (d == RX) return reg[RX_GAIN + 3 * chain];
        const uint8_t *r = reg + TX_ATTENUATION + 2 * chain;
        return 89.75 - (r[1] << 8 | r[0]) / 4.;
    }

    double rx_filter_hz() const { return 2e6 * (reg[RX_FILTER_MHZ] + reg[RX_FILTER_FRACTION] / 128.); }

private:
    enum {
        RX_DECIMATORS = 0x003, LO_DIVIDERS = 0x005, CLOCK_DIVIDER = 0x00A, TEMPERATURE_VALID = 0x00C,
        STATE_REQUEST = 0x014, CALIBRATIONS_RUNNING = 0x016, STATE = 0x017, PRODUCT_ID = 0x037,
        CLOCK_FRACTION = 0x041, CLOCK_INTEGER = 0x044, CLOCK_LOCK = 0x05E,
        TX_ATTENUATION = 0x073, RX_GAIN = 0x109,
        RX_FILTER_R = 0x1E6, RX_FILTER_C_HIGH = 0x1EB, RX_FILTER_C_LOW = 0x1EC,
        RX_FILTER_MHZ = 0x1FB, RX_FILTER_FRACTION = 0x1FC,
        RX_SYNTHESISER = 0x231, RX_PUMP_DONE = 0x244, RX_LOCK = 0x247,
        TX_SYNTHESISER = 0x271, TX_PUMP_DONE = 0x284, TX_LOCK = 0x287,
    };
    enum { STATE_ALERT = 5, STATE_FDD = 10 };
    uint8_t reg[1024] = {};
};
