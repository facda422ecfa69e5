// libusb, with a USRP B210 on it. All of the real UHD runs above this. See ../README.md.
#include "board.hpp"

#include <fcntl.h>
#include <libusb-1.0/libusb.h>
#include <sys/mman.h>

#include <atomic>
#include <mutex>

namespace {
using Transfers = std::deque<libusb_transfer *>;

enum Endpoint { SAMPLES_OUT = 0x02, COMMANDS_OUT = 0x04, SAMPLES_IN = 0x86, REPORTS_IN = 0x88 };
constexpr double PATIENCE_S = 1;  // for a writer that is late

// Linux allows all processes together 16 MiB for the transfers that they have submitted.
class UsbMemory {
public:
    UsbMemory() {
        if (!switch_text("usb_memory")) return;
        const int file = open(switch_text("usb_memory"), O_RDWR | O_CREAT, 0600);
        if (ftruncate(file, sizeof *used) == 0)
            used = (std::atomic<long> *)mmap(0, sizeof *used, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    }
    bool take(const libusb_transfer *transfer) {
        if ((*used += cost(transfer)) <= 16 << 20) return true;
        give_back(transfer);
        return false;
    }
    void give_back(const libusb_transfer *transfer) { *used -= cost(transfer); }

private:
    static long cost(const libusb_transfer *transfer) { return transfer->length + 300; }  // the kernel's records
    std::atomic<long> own{0}, *used = &own;
};

struct Bus {
    std::mutex lock;
    Board board;
    UsbMemory memory;
    Transfers samples_out, samples_in, reports_in;
    int n_handles = 0, n_pluggings = 0;
    bool unplugged = false;
    double board_s = now_s(), starved_since_s = INFINITY;

    // Whether the time since the first sample lies in the stretch that a switch begins.
    bool during(const char *begins, double length_s) const {
        const double into_s = board_s - board.first_sample_s - switch_number(begins, INFINITY);
        return into_s > 0 && into_s < length_s;
    }

    void finish(libusb_transfer *transfer, libusb_transfer_status status = LIBUSB_TRANSFER_COMPLETED) {
        memory.give_back(transfer);
        transfer->status = status;
        transfer->callback(transfer);
    }

    void deliver(const Packet &packet, Transfers &waiting) {
        libusb_transfer *transfer = waiting.front();
        waiting.pop_front();
        memcpy(transfer->buffer, packet.data(), transfer->actual_length = 4 * packet.size());
        finish(transfer);
    }

    void move_packets() {
        Fpga &fpga = board.fpga;
        for (; !fpga.reports.empty() && !reports_in.empty(); fpga.reports.pop_front())
            deliver(fpga.reports.front(), reports_in);
        if (stalled()) return;
        for (; !fpga.samples.empty() && !samples_in.empty(); fpga.samples.pop_front()) {
            board.channels[fpga.samples.front()[1] == 0xB0].n_waiting--;
            deliver(fpga.samples.front(), samples_in);
        }
        for (; !samples_out.empty(); samples_out.pop_front()) {
            const auto *words = (const uint32_t *)samples_out.front()->buffer;
            auto &fifo = board.channels[words[1] == 0x60].to_send;
            if (fifo.size() >= FIFO_PACKETS) break;
            fifo.emplace_back(words, words + length_of(words));
            finish(samples_out.front());
        }
    }

    bool stalled() const { return during("stall_s", 0.3); }

    // The board's clock stands still for a late writer, so that a busy computer fails no test.
    bool waits_for_writer() {
        const bool starving =
            board.channels[0].starves_within(STEP_SAMPLES) || board.channels[1].starves_within(STEP_SAMPLES);
        starved_since_s = starving ? fmin(starved_since_s, now_s()) : INFINITY;
        return starving && !stalled() && now_s() < starved_since_s + PATIENCE_S;
    }

    // Run the board up to the present. Every call does this first, so a late thread changes nothing.
    void catch_up() {
        const double present_s = now_s();
        while (const long n_samples = fmin(STEP_SAMPLES, (present_s - board_s) * board.rate_hz())) {
            if (waits_for_writer()) board_s = present_s;
            else board.run(n_samples), board_s += n_samples / board.rate_hz();
            move_packets();
        }
        const bool pulled = during("unplug_s", switch_number("unplug_for_s", INFINITY));
        if (unplugged == (pulled || switch_holds("unplugged_while"))) return;
        unplugged = !unplugged;
        n_pluggings++;
        board.log(unplugged ? "unplugged" : "plugged_in", 0, TX);
        board.reset_fpga();
        for (Transfers *waiting : {&samples_out, &samples_in, &reports_in})
            for (; !waiting->empty(); waiting->pop_front()) finish(waiting->front(), LIBUSB_TRANSFER_NO_DEVICE);
    }

    void forget_transfers() {
        for (Transfers *waiting : {&samples_out, &samples_in, &reports_in})
            for (; !waiting->empty(); waiting->pop_front()) memory.give_back(waiting->front());
    }

    // A device and its handle are this number. It is new each time that the board is plugged in.
    intptr_t identity() const { return 1 + n_pluggings; }
    bool lost(const void *handle) const { return unplugged || (intptr_t)handle != identity(); }
};

Bus &bus() {
    static Bus &the_bus = *new Bus;  // Never destroyed, since UHD's threads can outlive main.
    return the_bus;
}

// Holds the bus, brought up to the present, for the length of one call.
struct Now : std::lock_guard<std::mutex> {
    Now() : lock_guard(bus().lock) { bus().catch_up(); }
    Bus *operator->() const { return &bus(); }
};

const char *serial() { return switch_text("serial") ?: "31A2B3C"; }

// The USB chip's firmware: its version and speed, the loading of the FPGA, and the EEPROM.
void answer_request(Board &board, uint8_t request, uint16_t address, unsigned char *data) {
    enum {
        FPGA_START = 0x02, FPGA_DATA = 0x12, GET_VERSION = 0x15, FPGA_PREPARE = 0x55, RESET_FPGA = 0x72,
        GET_USB_SPEED = 0x80, GET_STATE = 0x83, READ_EEPROM = 0xBB,
    };
    static enum : uint8_t { FPGA_READY = 1, CONFIGURING = 2, RUNNING = 4 } state = RUNNING;
    switch (request) {
    case GET_VERSION: data[0] = 8; break;
    case GET_USB_SPEED: data[0] = 3; break;
    case GET_STATE: data[0] = state; break;
    case FPGA_PREPARE: state = FPGA_READY; break;
    case FPGA_START: state = CONFIGURING; break;
    case FPGA_DATA: state = RUNNING; break;
    case RESET_FPGA: board.reset_fpga(); break;
    case READ_EEPROM:
        if (address == 0) {
            memcpy(data, "\x43\x59\x14\xB2", 4);  // the signature of the first layout
        } else {
            data[0] = 4;  // the revision, and then the product
            data[2] = board.mini ? 4 : board.n_channels;
            memcpy(data + 27, serial(), strlen(serial()));
        }
    }
}
}  // namespace

extern "C" {
int libusb_init(libusb_context **context) {
    if (context) *context = (libusb_context *)&bus();
    return 0;
}

ssize_t libusb_get_device_list(libusb_context *, libusb_device ***list) {
    Now now;
    *list = new libusb_device *[2]{now->unplugged ? nullptr : (libusb_device *)now->identity(), nullptr};
    return !now->unplugged;
}

void libusb_free_device_list(libusb_device **list, int) { delete[] list; }

int libusb_get_device_descriptor(libusb_device *, libusb_device_descriptor *descriptor) {
    *descriptor = {};
    descriptor->idVendor = 0x2500;
    descriptor->idProduct = bus().board.mini ? 0x22 : 0x20;
    descriptor->iManufacturer = 1;
    descriptor->iSerialNumber = 2;
    return 0;
}

// UHD takes this maker's name as the sign that the firmware is loaded.
int libusb_get_string_descriptor_ascii(libusb_device_handle *, uint8_t index, unsigned char *text, int size) {
    return snprintf((char *)text, size, "%s", index == 1 ? "Ettus Research LLC" : serial());
}

int libusb_open(libusb_device *device, libusb_device_handle **handle) {
    Now now;
    if (switch_text("no_access")) return LIBUSB_ERROR_ACCESS;
    if (now->lost(device)) return LIBUSB_ERROR_NO_DEVICE;
    now->n_handles++;
    *handle = (libusb_device_handle *)device;
    return 0;
}

void libusb_close(libusb_device_handle *) {
    Now now;
    if (--now->n_handles) return;
    now->forget_transfers();
    if (now->board.first_sample_s < INFINITY)
        for (int c = 0; c < now->board.n_channels; c++) now->board.log("close", c, TX);
}

int libusb_reset_device(libusb_device_handle *handle) {
    Now now;
    if (!now->lost(handle)) now->forget_transfers();
    return 0;
}

int libusb_control_transfer(libusb_device_handle *handle, uint8_t type, uint8_t request, uint16_t,
                            uint16_t address, unsigned char *data, uint16_t size, unsigned) {
    Now now;
    if (now->lost(handle)) return LIBUSB_ERROR_NO_DEVICE;
    if (type & LIBUSB_ENDPOINT_IN) memset(data, 0, size);
    answer_request(now->board, request, address, data);
    return size;
}

int libusb_submit_transfer(libusb_transfer *transfer) {
    Now now;
    if (now->lost(transfer->dev_handle)) return LIBUSB_ERROR_NO_DEVICE;
    if (!now->memory.take(transfer)) return LIBUSB_ERROR_NO_MEM;
    switch (transfer->endpoint) {
    case SAMPLES_OUT: now->samples_out.push_back(transfer); break;
    case SAMPLES_IN: now->samples_in.push_back(transfer); break;
    case REPORTS_IN: now->reports_in.push_back(transfer); break;
    case COMMANDS_OUT: now->board.command((const uint32_t *)transfer->buffer), now->finish(transfer);
    }
    now->move_packets();
    return 0;
}

int libusb_cancel_transfer(libusb_transfer *transfer) {
    Now now;
    for (Transfers *waiting : {&now->samples_out, &now->samples_in, &now->reports_in}) {
        const auto found = std::find(waiting->begin(), waiting->end(), transfer);
        if (found == waiting->end()) continue;
        waiting->erase(found);
        now->finish(transfer, LIBUSB_TRANSFER_CANCELLED);
        return 0;
    }
    return LIBUSB_ERROR_NOT_FOUND;
}

int libusb_handle_events_timeout(libusb_context *, timeval *) {
    usleep(1000);
    Now now;
    return 0;
}

// UHD reads like this only to empty an endpoint.
int libusb_bulk_transfer(libusb_device_handle *, unsigned char, unsigned char *, int, int *, unsigned) {
    return LIBUSB_ERROR_TIMEOUT;
}

void libusb_exit(libusb_context *) {}
void libusb_unref_device(libusb_device *) {}
int libusb_set_option(libusb_context *, libusb_option, ...) { return 0; }
int libusb_claim_interface(libusb_device_handle *, int) { return 0; }
int libusb_release_interface(libusb_device_handle *, int) { return 0; }
int libusb_clear_halt(libusb_device_handle *, unsigned char) { return 0; }
}
