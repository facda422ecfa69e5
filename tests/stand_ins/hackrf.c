// libhackrf, for a HackRF One. A stream is four USB transfers that go round: on TX all four are
// filled at the start, before the module has any samples, and stopping cancels them.
#include "common.h"

#include <libhackrf/hackrf.h>

enum { N_TRANSFERS = 4, TRANSFER_BYTES = 262144, TRANSFER_SAMPLES = TRANSFER_BYTES / 2 };

static double rate_hz = 10e6, started_s;
static _Atomic double stopped_s = 0;  // Infinite while streaming.
static uint64_t frequency_hz;
static unsigned amp = 1, lna_db, vga_db, tx_vga_db;  // The last program left the amplifier on.
static bool transmitting;
static pthread_t thread;
static hackrf_sample_block_cb_fn callback;
static void *context;
static int8_t transfers[N_TRANSFERS][TRANSFER_BYTES];

// Finding and opening

int hackrf_init(void) { return HACKRF_SUCCESS; }
int hackrf_exit(void) { return HACKRF_SUCCESS; }
void hackrf_device_list_free(hackrf_device_list_t *list) {}

hackrf_device_list_t *hackrf_device_list(void) {
    static hackrf_device_list_t list = {.devicecount = 1};
    return &list;
}

int hackrf_open_by_serial(const char *const serial, hackrf_device **device) {
    *device = (hackrf_device *)transfers;
    return HACKRF_SUCCESS;
}

int hackrf_device_list_open(hackrf_device_list_t *list, int index, hackrf_device **device) {
    return hackrf_open_by_serial("", device);
}

int hackrf_close(hackrf_device *device) {
    log_event("close", "'amp': %u, 'tx_vga_db': %u", amp, tx_vga_db);
    return HACKRF_SUCCESS;
}

int hackrf_board_id_read(hackrf_device *device, uint8_t *id) {
    *id = 2;
    return HACKRF_SUCCESS;
}

int hackrf_version_string_read(hackrf_device *device, char *version, uint8_t length) {
    strcpy(version, "2022.09.1");
    return HACKRF_SUCCESS;
}

int hackrf_board_partid_serialno_read(hackrf_device *device, read_partid_serialno_t *numbers) {
    memset(numbers, 1, sizeof *numbers);
    return HACKRF_SUCCESS;
}

int hackrf_si5351c_read(hackrf_device *device, uint16_t address, uint16_t *value) {
    *value = 0x51;  // Nothing is on the clock input.
    return HACKRF_SUCCESS;
}

// Settings

int hackrf_set_sample_rate(hackrf_device *device, const double hz) {
    rate_hz = hz;
    return HACKRF_SUCCESS;
}

int hackrf_set_freq(hackrf_device *device, const uint64_t hz) {
    log_event("frequency", "'hz': %lu", frequency_hz = hz);
    return HACKRF_SUCCESS;
}

int hackrf_set_baseband_filter_bandwidth(hackrf_device *device, const uint32_t hz) {
    log_event("bandwidth", "'hz': %u", hz);
    return HACKRF_SUCCESS;
}

// A stage refuses a gain above its highest, and rounds any other down to its step.
static int set_stage(unsigned *stage, unsigned value, unsigned highest, unsigned step) {
    if (value > highest) return HACKRF_ERROR_INVALID_PARAM;
    *stage = value / step * step;
    log_event("gain", "'amp': %u, 'rx_db': %u, 'tx_db': %u", amp, 14 * amp + lna_db + vga_db,
              14 * amp + tx_vga_db);
    return HACKRF_SUCCESS;
}

int hackrf_set_amp_enable(hackrf_device *device, const uint8_t on) { return set_stage(&amp, on, 1, 1); }
int hackrf_set_lna_gain(hackrf_device *device, uint32_t db) { return set_stage(&lna_db, db, 40, 8); }
int hackrf_set_vga_gain(hackrf_device *device, uint32_t db) { return set_stage(&vga_db, db, 62, 2); }
int hackrf_set_txvga_gain(hackrf_device *device, uint32_t db) { return set_stage(&tx_vga_db, db, 47, 1); }

// Streams

static void hand_to_module(int8_t *buffer) {
    hackrf_transfer transfer = {.buffer = (uint8_t *)buffer, .buffer_length = TRANSFER_BYTES,
                                .valid_length = TRANSFER_BYTES, .rx_ctx = context, .tx_ctx = context};
    callback(&transfer);
}

static void receive(int8_t *buffer) {
    static Air air;
    static float heard[TRANSFER_BYTES];
    hear(&air, heard, TRANSFER_SAMPLES, frequency_hz, rate_hz);
    for (int k = 0; k < TRANSFER_BYTES; k++) buffer[k] = quantise(127 * heard[k], -128, 127);
}

// What has left is decided by the clock alone, however late this thread gets to run.
static void *stream(void *unused) {
    for (long done = 0;; done++) {
        int8_t *buffer = transfers[done % N_TRANSFERS];
        const double begins_s = started_s + done * TRANSFER_SAMPLES / rate_hz;
        const double ends_s = begins_s + TRANSFER_SAMPLES / rate_hz;
        while (now_s() < ends_s && now_s() < stopped_s) sleep_until(fmin(ends_s, now_s() + 0.01));
        if (stopped_s < ends_s) {
            if (transmitting) capture(buffer, 2 * (size_t)fmax(0, (stopped_s - begins_s) * rate_hz));
            return NULL;
        }
        if (transmitting) capture(buffer, TRANSFER_BYTES);
        else receive(buffer);
        hand_to_module(buffer);
    }
}

static int start(bool transmit, hackrf_sample_block_cb_fn function, void *its_context) {
    transmitting = transmit, callback = function, context = its_context;
    for (int i = 0; transmit && i < N_TRANSFERS; i++) hand_to_module(transfers[i]);
    started_s = now_s(), stopped_s = INFINITY;
    log_event("start", "'tx': %d", transmit);
    return pthread_create(&thread, NULL, stream, NULL);
}

int hackrf_start_rx(hackrf_device *device, hackrf_sample_block_cb_fn function, void *its_context) {
    return start(false, function, its_context);
}

int hackrf_start_tx(hackrf_device *device, hackrf_sample_block_cb_fn function, void *its_context) {
    return start(true, function, its_context);
}

int hackrf_stop_rx(hackrf_device *device) {
    stopped_s = now_s();
    log_event("stop", "'tx': %d", transmitting);
    return pthread_join(thread, NULL);
}

int hackrf_stop_tx(hackrf_device *device) { return hackrf_stop_rx(device); }

int hackrf_is_streaming(hackrf_device *device) {
    return isinf(stopped_s) ? HACKRF_TRUE : HACKRF_ERROR_STREAMING_STOPPED;
}
