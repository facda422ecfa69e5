// librtlsdr, for a dongle with the R820T tuner.
#include "common.h"

#include <errno.h>
#include <rtl-sdr.h>

// The gains that the tuner has, in tenths of a dB.
static const int GAINS[] = {0,   9,   14,  27,  37,  77,  87,  125, 144, 157, 166, 197, 207, 229, 254,
                            280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496};
enum { N_GAINS = sizeof GAINS / sizeof *GAINS };
static const double CRYSTAL_HZ = 28.8e6;

static double rate_hz;
static uint32_t frequency_hz;
static int correction_ppm, asked_gain;
static _Atomic bool cancelled;

// Finding and opening

uint32_t rtlsdr_get_device_count(void) { return 1; }
const char *rtlsdr_get_device_name(uint32_t index) { return "Stand-in RTL2832U"; }
int rtlsdr_get_index_by_serial(const char *serial) { return 0; }
enum rtlsdr_tuner rtlsdr_get_tuner_type(rtlsdr_dev_t *device) { return RTLSDR_TUNER_R820T; }
int rtlsdr_close(rtlsdr_dev_t *device) { return 0; }

int rtlsdr_get_device_usb_strings(uint32_t index, char *maker, char *product, char *serial) {
    strcpy(maker, "Realtek");
    strcpy(product, "RTL2838UHIDIR");
    strcpy(serial, "00000001");
    return 0;
}

int rtlsdr_open(rtlsdr_dev_t **device, uint32_t index) {
    *device = (rtlsdr_dev_t *)&rate_hz;
    return 0;
}

// Settings

// The resampler divides the crystal by a ratio with 22 binary places, of which the last two are 0.
int rtlsdr_set_sample_rate(rtlsdr_dev_t *device, uint32_t hz) {
    if (hz <= 225000 || hz > 3200000 || (hz > 300000 && hz <= 900000)) return -EINVAL;
    rate_hz = CRYSTAL_HZ * (1 << 22) / (4 * floor(CRYSTAL_HZ * (1 << 20) / hz));
    return 0;
}

uint32_t rtlsdr_get_sample_rate(rtlsdr_dev_t *device) { return rate_hz; }

// The library takes a correction for the crystal's error, so it tunes that much lower.
static double true_frequency_hz(void) { return frequency_hz / (1 + 1e-6 * correction_ppm); }

int rtlsdr_set_center_freq(rtlsdr_dev_t *device, uint32_t hz) {
    frequency_hz = hz;
    log_event("frequency", "'hz': %.3f", true_frequency_hz());
    return 0;
}

uint32_t rtlsdr_get_center_freq(rtlsdr_dev_t *device) { return frequency_hz; }

int rtlsdr_set_freq_correction(rtlsdr_dev_t *device, int ppm) {
    if (ppm == correction_ppm) return -2;
    correction_ppm = ppm;
    return rtlsdr_set_center_freq(device, frequency_hz);
}

int rtlsdr_get_freq_correction(rtlsdr_dev_t *device) { return correction_ppm; }
int rtlsdr_set_tuner_bandwidth(rtlsdr_dev_t *device, uint32_t hz) { return 0; }
int rtlsdr_set_tuner_gain_mode(rtlsdr_dev_t *device, int manual) { return 0; }

int rtlsdr_get_tuner_gains(rtlsdr_dev_t *device, int *gains) {
    if (gains) memcpy(gains, GAINS, sizeof GAINS);
    return N_GAINS;
}

// The tuner takes its first step that is no lower than the request, which is what reads back.
int rtlsdr_set_tuner_gain(rtlsdr_dev_t *device, int gain) {
    int step = 0;
    while (step + 1 < N_GAINS && GAINS[step] < gain) step++;
    asked_gain = gain;
    log_event("gain", "'rx_db': %.1f", GAINS[step] / 10.0);
    return 0;
}

int rtlsdr_get_tuner_gain(rtlsdr_dev_t *device) { return asked_gain; }

// The stream

int rtlsdr_reset_buffer(rtlsdr_dev_t *device) { return cancelled = false; }

int rtlsdr_cancel_async(rtlsdr_dev_t *device) {
    cancelled = true;
    return 0;
}

// Samples are taken in short pieces, so that a retune falls inside a buffer as it does in life.
int rtlsdr_read_async(rtlsdr_dev_t *device, rtlsdr_read_async_cb_t callback, void *context,
                      uint32_t n_buffers, uint32_t n_bytes) {
    enum { PIECE_BYTES = 16384 };
    static Air air;
    unsigned char *buffer = malloc(n_bytes + PIECE_BYTES);
    const double unplugged_s = now_s() + switch_number("unplug_s", INFINITY);
    uint32_t filled = 0;
    for (double due_s = now_s(); !cancelled && due_s < unplugged_s;) {
        float heard[PIECE_BYTES];
        hear(&air, heard, PIECE_BYTES / 2, true_frequency_hz(), rate_hz);
        for (int k = 0; k < PIECE_BYTES; k++) buffer[filled++] = quantise(128 * heard[k] + 127.4f, 0, 255);
        sleep_until(due_s += PIECE_BYTES / 2 / rate_hz);
        if (filled < n_bytes) continue;
        callback(buffer, n_bytes, context);
        memmove(buffer, buffer + n_bytes, filled -= n_bytes);
    }
    free(buffer);
    return 0;
}
