// What the stand-ins share: switches, the clock, the event log, and the files of samples.
#pragma once

#include <math.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

// A switch is an environment variable, such as STAND_IN_fpga for "fpga". NULL if it is not set.
static inline const char *switch_text(const char *name) {
    char variable[64];
    snprintf(variable, sizeof variable, "STAND_IN_%s", name);
    return getenv(variable);
}

static inline double switch_number(const char *name, double fallback) {
    return switch_text(name) ? atof(switch_text(name)) : fallback;
}

// Whether the file that a switch names exists at this moment.
static inline bool switch_holds(const char *name) {
    return switch_text(name) && access(switch_text(name), F_OK) == 0;
}

// The clock of Python's time.monotonic.
static inline double now_s(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec * 1e-9;
}

static inline void sleep_until(double time_s) {
    const double wait_s = time_s - now_s();
    if (wait_s > 0) usleep(wait_s * 1e6 + 1);
}

// Append one JSON object to the log. `fields` is a printf format for its further members, with
// single quotes in place of double ones.
__attribute__((format(printf, 2, 3))) static inline void log_event(const char *event,
                                                                   const char *fields, ...) {
    char members[512];
    va_list values;
    va_start(values, fields);
    vsnprintf(members, sizeof members, fields, values);
    va_end(values);
    for (char *quote; (quote = strchr(members, '\''));) *quote = '"';
    FILE *file = fopen(switch_text("log"), "a");
    fprintf(file, "{\"event\": \"%s\", \"monotonic_s\": %.6f, %s}\n", event, now_s(), members);
    fclose(file);
}

// Append samples that have left the antenna to the capture file, in the radio's own format.
static inline void capture(const void *samples, size_t n_bytes) {
    if (!switch_text("capture")) return;
    FILE *file = fopen(switch_text("capture"), "ab");
    fwrite(samples, 1, n_bytes, file);
    fclose(file);
}

// One channel of cf32, played in a loop on the carrier "air_hz". Without a file it is silence.
typedef struct {
    float *values;
    size_t n_samples, next;
    double phase_turns;
} Air;

static inline void load_air(Air *air) {
    FILE *file = switch_text("play") ? fopen(switch_text("play"), "rb") : NULL;
    if (file) fseek(file, 0, SEEK_END);
    air->n_samples = file ? ftell(file) / (2 * sizeof(float)) : 1;
    air->values = (float *)calloc(air->n_samples, 2 * sizeof(float));
    if (!file) return;
    rewind(file);
    air->n_samples = fread(air->values, 2 * sizeof(float), air->n_samples, file);
    fclose(file);
}

// Write the next `n` samples as I, Q, I, ..., as a receiver that is truly at `tuned_hz` hears them.
static inline void hear(Air *air, float *out, size_t n, double tuned_hz, double rate_hz) {
    if (!air->values) load_air(air);
    const double step_turns = (switch_number("air_hz", tuned_hz) - tuned_hz) / rate_hz;
    const double step_re = cos(2 * M_PI * step_turns), step_im = sin(2 * M_PI * step_turns);
    double re = cos(2 * M_PI * air->phase_turns), im = sin(2 * M_PI * air->phase_turns);
    for (size_t k = 0; k < n; k++, air->next = (air->next + 1) % air->n_samples) {
        const float *sample = air->values + 2 * air->next;
        *out++ = sample[0] * re - sample[1] * im;
        *out++ = sample[0] * im + sample[1] * re;
        const double next_re = re * step_re - im * step_im;
        im = re * step_im + im * step_re;
        re = next_re;
    }
    air->phase_turns = fmod(air->phase_turns + n * step_turns, 1);
}

// A converter's rounding and clipping.
static inline int quantise(float value, int lowest, int highest) {
    const int rounded = (int)(value + (value < 0 ? -0.5f : 0.5f));
    return rounded < lowest ? lowest : rounded > highest ? highest : rounded;
}
