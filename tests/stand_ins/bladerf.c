// libbladeRF's synchronous interface, for a bladeRF 2.0 micro with each TX cabled to its RX.
// Time is counted in ticks, one for each sample of a channel.
#include "common.h"

#include <libbladeRF.h>

enum {
    RING_TICKS = 1 << 22,
    FULL_SCALE = 2048,
    MESSAGE_SAMPLES = 508,  // With metadata, over all channels, between two timestamps.
    UNITY_GAIN_DB = 50,     // The sum of TX and RX gain at which the cable changes no level.
};

typedef struct {
    int n_channels;
    bool metadata, running;
    uint64_t frequency_hz, buffer_ticks, queue_ticks, position;
    unsigned bandwidth_hz;
    int gain_db[2];
    bladerf_gain_mode gain_mode[2];
} Side;

// The gains are those that the library starts with.
static Side rx = {.frequency_hz = 2400000000, .gain_db = {60, 60}};
static Side tx = {.frequency_hz = 2400000000, .gain_db = {60, 60}};
static double rate_hz = 30.72e6, clock_zero_s;
static bool timestamps_on, in_burst, pll_on;
static uint64_t reference_hz = 10000000;
static uint64_t submitted;  // TX samples before this tick are in whole buffers, and will be sent.
static int16_t cable[RING_TICKS][2][2];
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static Side *side_of(bladerf_channel channel) { return BLADERF_CHANNEL_IS_TX(channel) ? &tx : &rx; }
static const char *name_of(const Side *side) { return side == &tx ? "tx" : "rx"; }
static int port_of(bladerf_channel channel) { return channel >> 1; }
static uint64_t ticks(void) { return (now_s() - clock_zero_s) * rate_hz; }
static double time_of(double tick) { return clock_zero_s + tick / rate_hz; }
static bool lossy(void) { return switch_number("lossy", 0); }

// Finding and opening

int bladerf_get_device_list(struct bladerf_devinfo **list) {
    *list = calloc(1, sizeof **list);
    (*list)->backend = BLADERF_BACKEND_LIBUSB;
    memset((*list)->serial, 'a', BLADERF_SERIAL_LENGTH - 1);
    return 1;
}

int bladerf_open_with_devinfo(struct bladerf **device, struct bladerf_devinfo *info) {
    *device = (struct bladerf *)cable;
    clock_zero_s = now_s();
    return 0;
}

void bladerf_close(struct bladerf *device) { log_event("close", "'tx_gain_db': %d", tx.gain_db[0]); }
const char *bladerf_get_board_name(struct bladerf *device) { return "bladerf2"; }
size_t bladerf_get_channel_count(struct bladerf *device, bladerf_direction direction) { return 2; }

int bladerf_get_serial_struct(struct bladerf *device, struct bladerf_serial *serial) {
    strcpy(serial->serial, "aaaa");
    return 0;
}

int bladerf_get_fpga_size(struct bladerf *device, bladerf_fpga_size *size) {
    *size = BLADERF_FPGA_A4;
    return 0;
}

int bladerf_fw_version(struct bladerf *device, struct bladerf_version *version) {
    *version = (struct bladerf_version){2, 4, 0, "2.4.0"};
    return 0;
}

static const char *fpga(void) { return switch_text("fpga") ? switch_text("fpga") : "0.15.3"; }

int bladerf_fpga_version(struct bladerf *device, struct bladerf_version *version) {
    version->describe = fpga();
    return switch_number("hide_fpga", 0) ? BLADERF_ERR_UNEXPECTED : 0;
}

// From 0.12.0 to 0.15.1 the FPGA puts 255 ticks between messages of 254 samples on each channel.
static bool timestamps_slip(void) {
    int minor, patch;
    sscanf(fpga(), "0.%d.%d", &minor, &patch);
    const int version = 100 * minor + patch;
    return rx.metadata && rx.n_channels == 2 && version >= 1200 && version < 1502;
}

int bladerf_get_loopback_modes(struct bladerf *device, const struct bladerf_loopback_modes **modes) {
    return 0;
}

// Clocks

int bladerf_config_gpio_read(struct bladerf *device, uint32_t *bits) {
    *bits = timestamps_on ? BLADERF_GPIO_TIMESTAMP : 0;
    return 0;
}

int bladerf_config_gpio_write(struct bladerf *device, uint32_t bits) {
    timestamps_on = bits & BLADERF_GPIO_TIMESTAMP;
    clock_zero_s = now_s();
    return 0;
}

int bladerf_get_timestamp(struct bladerf *device, bladerf_direction direction,
                          bladerf_timestamp *timestamp) {
    *timestamp = timestamps_on ? ticks() : 0;
    return 0;
}

int bladerf_set_pll_enable(struct bladerf *device, bool enable) {
    log_event("reference", "'on': %d, 'hz': %lu", pll_on = enable, reference_hz);
    return 0;
}

int bladerf_set_pll_refclk(struct bladerf *device, uint64_t hz) {
    log_event("reference", "'on': %d, 'hz': %lu", pll_on, reference_hz = hz);
    return 0;
}

int bladerf_get_pll_enable(struct bladerf *device, bool *enabled) {
    *enabled = pll_on;
    return 0;
}

int bladerf_get_pll_refclk(struct bladerf *device, uint64_t *hz) {
    *hz = reference_hz;
    return 0;
}

// Settings

static const struct bladerf_range RATES = {520834, 61440000, 2, 1};

int bladerf_get_sample_rate_range(struct bladerf *device, bladerf_channel channel,
                                  const struct bladerf_range **range) {
    *range = &RATES;
    return 0;
}

int bladerf_set_rational_sample_rate(struct bladerf *device, bladerf_channel channel,
                                     struct bladerf_rational_rate *rate,
                                     struct bladerf_rational_rate *actual) {
    if (rate->integer < RATES.min || rate->integer > RATES.max) return BLADERF_ERR_RANGE;
    rate_hz = rate->integer;
    return 0;
}

int bladerf_get_rational_sample_rate(struct bladerf *device, bladerf_channel channel,
                                     struct bladerf_rational_rate *rate) {
    *rate = (struct bladerf_rational_rate){rate_hz, 0, 1};
    return 0;
}

int bladerf_get_frequency_range(struct bladerf *device, bladerf_channel channel,
                                const struct bladerf_range **range) {
    static const struct bladerf_range RX_BAND = {70000000, 6000000000, 2, 1};
    static const struct bladerf_range TX_BAND = {47000000, 6000000000, 2, 1};
    *range = BLADERF_CHANNEL_IS_TX(channel) ? &TX_BAND : &RX_BAND;
    return 0;
}

// The overall RX gain is the chip's own, less a loss that depends on the band.
static int rx_loss_db(void) { return rx.frequency_hz < 1.3e9 ? 17 : rx.frequency_hz < 4e9 ? 11 : 2; }

int bladerf_set_frequency(struct bladerf *device, bladerf_channel channel, bladerf_frequency hz) {
    const int old_loss_db = rx_loss_db();
    side_of(channel)->frequency_hz = hz;
    for (int port = 0; port < 2; port++) rx.gain_db[port] += old_loss_db - rx_loss_db();
    log_event("frequency", "'side': '%s', 'hz': %lu", name_of(side_of(channel)), hz);
    return 0;
}

int bladerf_get_frequency(struct bladerf *device, bladerf_channel channel, bladerf_frequency *hz) {
    *hz = side_of(channel)->frequency_hz;
    return 0;
}

int bladerf_get_bandwidth_range(struct bladerf *device, bladerf_channel channel,
                                const struct bladerf_range **range) {
    static const struct bladerf_range WIDTHS = {200000, 56000000, 1, 1};
    *range = &WIDTHS;
    return 0;
}

int bladerf_set_lpf_mode(struct bladerf *device, bladerf_channel channel, bladerf_lpf_mode mode) {
    return BLADERF_ERR_UNSUPPORTED;
}

int bladerf_set_bandwidth(struct bladerf *device, bladerf_channel channel, bladerf_bandwidth hz,
                          bladerf_bandwidth *actual) {
    side_of(channel)->bandwidth_hz = hz;
    return 0;
}

int bladerf_get_bandwidth(struct bladerf *device, bladerf_channel channel, bladerf_bandwidth *hz) {
    *hz = side_of(channel)->bandwidth_hz;
    return 0;
}

int bladerf_get_gain_range(struct bladerf *device, bladerf_channel channel,
                           const struct bladerf_range **range) {
    static const struct bladerf_range TX_GAINS = {-23750, 66000, 250, 0.001f};
    static struct bladerf_range rx_gains = {0, 60, 1, 1};
    rx_gains.min = rx.frequency_hz < 1.3e9 ? -16 : rx.frequency_hz < 4e9 ? -15 : -12;
    *range = BLADERF_CHANNEL_IS_TX(channel) ? &TX_GAINS : &rx_gains;
    return 0;
}

int bladerf_set_gain_mode(struct bladerf *device, bladerf_channel channel, bladerf_gain_mode mode) {
    side_of(channel)->gain_mode[port_of(channel)] = mode;
    return 0;
}

int bladerf_get_gain_mode(struct bladerf *device, bladerf_channel channel, bladerf_gain_mode *mode) {
    *mode = side_of(channel)->gain_mode[port_of(channel)];
    return 0;
}

int bladerf_set_gain(struct bladerf *device, bladerf_channel channel, bladerf_gain db) {
    Side *side = side_of(channel);
    const int port = port_of(channel);
    if (side == &rx && rx.gain_mode[port] != BLADERF_GAIN_MGC) return 0;  // The AGC rules.
    side->gain_db[port] = db;
    log_event("gain", "'side': '%s', 'channel': %d, 'db': %d", name_of(side), port, db);
    return 0;
}

int bladerf_get_gain(struct bladerf *device, bladerf_channel channel, bladerf_gain *db) {
    *db = side_of(channel)->gain_db[port_of(channel)];
    return 0;
}

// Streams

int bladerf_sync_config(struct bladerf *device, bladerf_channel_layout layout, bladerf_format format,
                        unsigned n_buffers, unsigned buffer_samples, unsigned n_transfers,
                        unsigned timeout_ms) {
    Side *side = layout & BLADERF_TX ? &tx : &rx, *other = side == &tx ? &rx : &tx;
    const bool metadata = format == BLADERF_FORMAT_SC16_Q11_META;
    if (n_transfers >= n_buffers || buffer_samples % 1024) return BLADERF_ERR_INVAL;
    if (other->n_channels && other->metadata != metadata) return BLADERF_ERR_INVAL;
    side->n_channels = layout == BLADERF_RX_X2 || layout == BLADERF_TX_X2 ? 2 : 1;
    side->metadata = timestamps_on = metadata;
    side->buffer_ticks = buffer_samples / side->n_channels;
    // On RX, the buffers that are out as USB transfers cannot hold what waits to be read.
    side->queue_ticks = side->buffer_ticks * (side == &tx ? n_buffers : n_buffers - n_transfers);
    log_event("setup", "'side': '%s', 'channels': %d, 'metadata': %d, 'holds_s': %g", name_of(side),
              side->n_channels, metadata, side->queue_ticks / rate_hz);
    return 0;
}

// Enabling a TX channel unmutes it, and disabling it drops what is queued.
int bladerf_enable_module(struct bladerf *device, bladerf_channel channel, bool enable) {
    if (channel == BLADERF_CHANNEL_TX(0) && enable)
        log_event("tx_on", "'hz': %lu, 'gain_db': %d", tx.frequency_hz, tx.gain_db[0]);
    if (channel == BLADERF_CHANNEL_TX(0) && !enable)
        log_event("tx_off", "'unsent': %.0f", tx.position - fmin(submitted, ticks()));
    if (!enable) side_of(channel)->n_channels = side_of(channel)->running = 0;
    return 0;
}

static int noise(void) {
    static uint32_t state = 1;
    state = state * 1664525 + 1013904223;
    return (int)(state >> 30) - (int)(state >> 28 & 3);
}

// Unless the switch "lossy" is on, RX waits for a late TX, so a busy computer breaks no frame.
static bool wait_for_rx(uint64_t end, unsigned timeout_ms) {
    const double deadline_s = now_s() + timeout_ms / 1e3;
    sleep_until(fmin(time_of(end), deadline_s));
    for (;; usleep(1000)) {
        pthread_mutex_lock(&lock);
        if (ticks() >= end && (lossy() || !in_burst || submitted >= end)) return true;
        pthread_mutex_unlock(&lock);
        if (now_s() > deadline_s) return false;
    }
}

int bladerf_sync_rx(struct bladerf *device, void *samples, unsigned n_samples,
                    struct bladerf_metadata *metadata, unsigned timeout_ms) {
    static uint64_t slipped;
    const bool slips = timestamps_slip();
    if (!rx.running || (lossy() && ticks() > rx.position + rx.queue_ticks)) rx.position = ticks();
    rx.running = true;
    if (slips && n_samples > MESSAGE_SAMPLES) {
        n_samples = MESSAGE_SAMPLES;
        metadata->status = BLADERF_META_STATUS_OVERRUN;
    }
    const uint64_t end = rx.position + n_samples / rx.n_channels;
    if (!wait_for_rx(end, timeout_ms)) return BLADERF_ERR_TIMEOUT;
    metadata->actual_count = n_samples;
    if (rx.metadata) metadata->timestamp = rx.position + (slipped += slips);
    float gains[2];
    for (int port = 0; port < 2; port++)
        gains[port] = powf(10, (tx.gain_db[port] + rx.gain_db[port] - UNITY_GAIN_DB) / 20.f);
    for (int16_t *out = samples; rx.position < end; rx.position++)
        for (int port = 0; port < rx.n_channels; port++)
            for (int part = 0; part < 2; part++) {
                const int sent = rx.position < submitted ? cable[rx.position % RING_TICKS][port][part] : 0;
                *out++ = quantise(gains[port] * sent + noise(), -FULL_SCALE, FULL_SCALE - 1);
            }
    pthread_mutex_unlock(&lock);
    return 0;
}

static void fall_silent_until(uint64_t tick) {
    if (tick > tx.position + RING_TICKS) tx.position = tick - RING_TICKS;
    for (; tx.position < tick; tx.position++) memset(cable[tx.position % RING_TICKS], 0, sizeof *cable);
    submitted = tx.position;
}

// The library never reports an underflow.
int bladerf_sync_tx(struct bladerf *device, const void *samples, unsigned n_samples,
                    struct bladerf_metadata *metadata, unsigned timeout_ms) {
    const unsigned n_ticks = n_samples / tx.n_channels;
    const bool starts = metadata->flags & BLADERF_META_FLAG_TX_BURST_START;
    const bool ends = metadata->flags & BLADERF_META_FLAG_TX_BURST_END;
    if (tx.metadata && starts == in_burst) return BLADERF_ERR_INVAL;
    sleep_until(time_of((double)tx.position + n_ticks - tx.queue_ticks));
    pthread_mutex_lock(&lock);
    if (starts || (lossy() && tx.position < ticks())) fall_silent_until(ticks());
    for (const int16_t *in = samples; in < (const int16_t *)samples + 2 * n_samples; in += 2 * tx.n_channels)
        memcpy(cable[tx.position++ % RING_TICKS], in, 2 * tx.n_channels * sizeof *in);
    // Only metadata lets the end of a burst push out a part-filled buffer.
    submitted = tx.position - (ends && tx.metadata ? 0 : (tx.position - submitted) % tx.buffer_ticks);
    in_burst = !ends;
    pthread_mutex_unlock(&lock);
    if (starts) log_event("burst", "'gain_db': %d", tx.gain_db[0]);
    capture(samples, 2 * n_samples * sizeof(int16_t));
    return 0;
}
