// A SoapySDR driver with no hardware behind it, for tests and benchmarks. See README.md.
#include "air.hpp"
#include "controls.hpp"

#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <climits>
#include <condition_variable>
#include <csignal>
#include <set>
#include <thread>
#include <utility>

using Lock = std::unique_lock<std::mutex>;

// Both directions count ticks of one sample clock. Paced, it follows the host's monotonic clock
// from the moment of opening; unpaced, it moves only as RX samples are read.
class TestRadio : public Controls {
public:
    explicit TestRadio(const SoapySDR::Kwargs &args)
        : Controls(args), air(model), paced(model.number("paced")), mtu(model.number("mtu")),
          lateRx(model.number("late_starts")), lateTx(model.number("late_bursts")) {
        if (model.has("capture")) capture.open(model.text("capture"), std::ios::binary);
    }
    ~TestRadio() override { log("close"); }

    Names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    std::string getNativeStreamFormat(int, size_t, double &fullScale) const override {
        fullScale = 1;
        return SOAPY_SDR_CF32;
    }
    SoapySDR::ArgInfoList getStreamArgsInfo(int d, size_t) const override {
        SoapySDR::ArgInfoList list;
        for (const auto &key : model.names(side(d) + "_stream_args")) list.emplace_back().key = key;
        return list;
    }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return mtu; }
    bool hasHardwareTime(const std::string &) const override { return !model.is("timestamps", "none"); }
    long long getHardwareTime(const std::string &) const override {
        requirePluggedIn();
        return model.has("standing_time") ? 0 : toNs(now());
    }

    SoapySDR::Stream *setupStream(int d, const std::string &format, const std::vector<size_t> &channels,
                                  const SoapySDR::Kwargs &args) override {
        Lock lock(mutex);
        const Stream &other = streams[1 - d];
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("only CF32 is offered");
        if (!streams[d].channels.empty()) throw std::runtime_error("one stream per direction");
        if (model.number("setup_first") && other.active) throw std::runtime_error("already streaming");
        if (model.number("equal_channels") && !other.channels.empty() &&
            other.channels.size() != channels.size())
            throw std::runtime_error("2 RX 1 TX and 1 RX 2 TX configurations are not possible");
        if (channels.size() > model.number("stream_channels", INFINITY))
            throw std::runtime_error("setupStream invalid channel selection");
        rate = model.number("rate_after_setup", rate);
        streams[d].channels = channels;
        log("setup_" + side(d), {{"channels", channels.size()}}, SoapySDR::KwargsToString(args));
        return reinterpret_cast<SoapySDR::Stream *>(&streams[d]);
    }

    void closeStream(SoapySDR::Stream *handle) override {
        Lock lock(mutex);
        streams[direction(handle)].channels.clear();
        log("close_" + side(direction(handle)));
    }

    int activateStream(SoapySDR::Stream *handle, int flags, long long timeNs, size_t) override {
        Lock lock(mutex);
        requirePluggedIn();
        if (direction(handle) == SOAPY_SDR_TX) {
            if (flags) return SOAPY_SDR_NOT_SUPPORTED;
            if (model.has("refuses_tx")) return SOAPY_SDR_STREAM_ERROR;
            tx.active = true;
            log("activate_tx");
            return 0;
        }
        const bool timed = flags & SOAPY_SDR_HAS_TIME && !model.is("timed_start", "ignored");
        if (timed && model.is("timed_start", "refused")) return SOAPY_SDR_NOT_SUPPORTED;
        if (!timed && model.is("timed_start", "required") && rx.channels.size() > 1)
            throw std::runtime_error("stream now on multiple channels will fail to time align");
        const long long tick = now();
        lateUntold = missedStart = timed && (lateRx-- > 0 || toTicks(timeNs) < tick || model.has("standing_time"));
        rxTick = rxStart = timed && paced ? toTicks(timeNs) : tick;
        rx.active = true;
        log("activate_rx", {{"timed", timed}, {"lead_s", timed ? timeNs / 1e9 - tick / rate : 0},
                            {"hz", frequencies[SOAPY_SDR_RX]}, {"gain_db", gains[SOAPY_SDR_RX]},
                            {"bandwidth_hz", bandwidths[SOAPY_SDR_RX]},
                            {"first_sample_monotonic_s", openedAt + rxStart / rate}});
        return 0;
    }

    int deactivateStream(SoapySDR::Stream *handle, int, long long) override {
        Lock lock(mutex);
        streams[direction(handle)].active = false;
        if (model.has("stops_together")) rx.active = tx.active = false;
        if (direction(handle) == SOAPY_SDR_RX) {
            log("deactivate_rx", {{"overflows", overflows}, {"reads", reads}, {"status_polls", rx.polls}});
        } else {
            const long long queued = paced ? std::clamp(txTick - now(), 0LL, txSamples) : 0;
            log("deactivate_tx", {{"samples", txSamples}, {"trailing_zeros", trailingZeros},
                                  {"burst_ended", !inBurst}, {"unsent", heldBack() + queued},
                                  {"underflows", underflows}, {"status_polls", tx.polls}});
            inBurst = false;
            capture.flush();
        }
        changed.notify_all();
        requirePluggedIn();
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffs, size_t wanted, int &flags,
                   long long &timeNs, long timeoutUs) override {
        Lock lock(mutex);
        const double deadline = monotonicSeconds() + timeoutUs / 1e6;
        flags = 0;
        reads++;
        if (due("unplug_at")) unplugged = true;
        requirePluggedIn();
        if (due("crash_at")) lock.unlock(), crash(), lock.lock();
        if (rxTick >= model.number("errors_at", INFINITY)) return SOAPY_SDR_STREAM_ERROR;
        if (due("hang_at")) waitUntil(lock, monotonicSeconds() + model.number("hang_s", 3));
        if (due("late_restart_at")) lateUntold = missedStart = true;
        if (std::exchange(lateUntold, false)) return model.number("late_code");
        if (!rx.active || missedStart || reached("quiet_at")) {
            waitUntil(lock, deadline);
            return SOAPY_SDR_TIMEOUT;
        }
        if (due("time_jump_at")) clockStepNs += model.number("time_jump_s") * 1e9;
        if (due("corrupt_at")) return lose(model.number("lost")), SOAPY_SDR_CORRUPTION;
        if (due("lose_at")) lose(model.number("lost"));

        long long n = model.is("reads", "mtu") ? std::min(wanted, mtu) : wanted;
        long long overflow = paced && now() - rxTick > bufferTicks() ? now() - rxTick : 0;
        if (!model.is("loss", "inside") && due("overflow_at")) overflow = model.number("lost");
        if (overflow) {
            lose(overflow);
            overflows++;
            SoapySDR::log(SOAPY_SDR_SSI, "O");
            if (model.is("loss", "overflow")) return SOAPY_SDR_OVERFLOW;
            if (model.is("loss", "abrupt")) flags |= SOAPY_SDR_END_ABRUPT;
        }
        for (const char *fault : {"unplug_at", "hang_at", "quiet_at", "time_jump_at", "stall_at",
                                  "corrupt_at", "lose_at", "late_restart_at"})
            n = std::min(n, ticksUntil(fault));
        if (!model.is("loss", "inside")) n = std::min(n, ticksUntil("overflow_at"));
        n = waitForSamples(lock, n, deadline);
        if (n <= 0) return SOAPY_SDR_TIMEOUT;

        stamp(flags, timeNs);
        const long long head = due("overflow_at") ? 0 : std::min(n, ticksUntil("overflow_at"));
        deliver(lock, buffs, 0, head);
        if (head < n) {  // The LimeSDR fills a read from both sides of a gap.
            fired.insert("overflow_at");
            lose(model.number("lost"));
            overflows++;
            deliver(lock, buffs, head, n - head);
        }
        return n;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffs, size_t wanted, int &flags,
                    long long timeNs, long timeoutUs) override {
        Lock lock(mutex);
        const double deadline = monotonicSeconds() + timeoutUs / 1e6;
        if (txSamples >= model.number("tx_unplug_at", INFINITY)) unplugged = true;
        if (unplugged && model.has("unplugged_write")) return model.number("unplugged_write");
        requirePluggedIn();
        if (!tx.active) return SOAPY_SDR_STREAM_ERROR;
        if (txSamples >= model.number("tx_hang_at", INFINITY) && fired.insert("tx_hang_at").second) {
            log("hang_tx");
            waitUntil(lock, monotonicSeconds() + model.number("hang_s", 3));
        }
        if (txSamples >= model.number("tx_quiet_at", INFINITY)) {
            waitUntil(lock, deadline);
            return SOAPY_SDR_TIMEOUT;
        }
        const bool timed = flags & SOAPY_SDR_HAS_TIME;
        if (timed && model.is("timed_start", "refused")) return SOAPY_SDR_NOT_SUPPORTED;
        if (timed && inBurst) return SOAPY_SDR_STREAM_ERROR;
        const bool ranDry = inBurst && paced && txTick < now();
        if (!inBurst) beginBurst(timed, timeNs);
        const bool forced = txSamples >= model.number("underflow_at", INFINITY) &&
                            fired.insert("underflow_at").second;
        if (forced || ranDry) {
            txTick = std::max(txTick, now() + txLatency());
            tx.status.push_back(model.number("underflow_code", SOAPY_SDR_UNDERFLOW));
            underflows++;
        }
        long long n = model.is("writes", "mtu") ? std::min(wanted, mtu) : wanted;
        n = std::min(n, bufferTicks() / 2);
        const auto samples = reinterpret_cast<const Sample *const *>(buffs);
        // Unpaced, time stops when RX is no longer read. Let the closing zeros through even so.
        if (!paced && !soundingLength(samples, n)) waitForRoom(lock, n, monotonicSeconds() + 0.02);
        else n = waitForRoom(lock, n, deadline);
        if (n <= 0) return SOAPY_SDR_TIMEOUT;
        transmit(samples, n);
        if (flags & SOAPY_SDR_END_BURST && size_t(n) == wanted) inBurst = false, ackPending = true;
        changed.notify_all();
        return n;
    }

    int readStreamStatus(SoapySDR::Stream *handle, size_t &, int &flags, long long &, long timeoutUs) override {
        Lock lock(mutex);
        const int d = direction(handle);
        streams[d].polls++;
        flags = 0;
        if (!model.number(side(d) + "_status")) return SOAPY_SDR_NOT_SUPPORTED;
        if (!streams[d].status.empty()) {
            const int code = streams[d].status.front();
            if (!model.has("repeats_status")) streams[d].status.pop_front();
            return code;
        }
        if (d == SOAPY_SDR_TX && ackPending && model.number("burst_ack") && (!paced || txTick <= now())) {
            ackPending = false;
            flags = SOAPY_SDR_END_BURST;
            return 0;
        }
        waitUntil(lock, monotonicSeconds() + timeoutUs / 1e6);
        return SOAPY_SDR_TIMEOUT;
    }

private:
    struct Stream {
        std::vector<size_t> channels;
        bool active = false;
        std::deque<int> status;
        long long polls = 0;
    } streams[2], &tx = streams[SOAPY_SDR_TX], &rx = streams[SOAPY_SDR_RX];

    const Air air;
    const bool paced;
    const size_t mtu;
    const double openedAt = monotonicSeconds();
    std::mutex mutex;
    std::condition_variable changed;
    std::set<std::string> fired;

    int lateRx, lateTx;
    std::atomic<long long> rxTick{0};
    long long rxStart = 0, clockStepNs = 0, lastStampNs = 0, overflows = 0, reads = 0;
    bool missedStart = false, lateUntold = false;

    Segments sent;
    std::ofstream capture;
    long long txTick = 0, burstStart = 0, txSamples = 0, trailingZeros = 0, underflows = 0;
    bool inBurst = false, burstLate = false, ackPending = false;

    int direction(SoapySDR::Stream *handle) const { return reinterpret_cast<Stream *>(handle) - streams; }
    long long now() const { return paced ? (monotonicSeconds() - openedAt) * rate : rxTick.load(); }
    long long toNs(long long ticks) const { return std::llround(ticks * 1e9L / rate); }
    long long toTicks(long long ns) const { return std::llround(ns * 1e-9L * rate); }
    long long bufferTicks() const { return model.number("buffer_ms") / 1e3 * rate; }
    long long txLatency() const { return paced ? 0.01 * rate : 0; }
    long long heldBack() const { return model.number("whole_buffers") ? txSamples % mtu : 0; }

    bool reached(const char *fault) const { return rxTick - rxStart >= model.number(fault, INFINITY); }
    bool due(const char *fault) { return reached(fault) && fired.insert(fault).second; }
    long long ticksUntil(const char *fault) const {
        return model.has(fault) && !reached(fault) ? model.number(fault) - (rxTick - rxStart) : LLONG_MAX;
    }

    void waitOnce(Lock &lock, double until) {
        changed.wait_for(lock, std::chrono::duration<double>(until - monotonicSeconds()));
    }
    void waitUntil(Lock &lock, double until) {
        while (monotonicSeconds() < until) waitOnce(lock, until);
    }

    void crash() const {
        const auto fail = [number = int(model.number("crash_signal", SIGABRT))] { raise(number); };
        if (model.has("crash_own_thread")) std::thread(fail).detach();
        else fail();
    }

    void lose(long long n) {
        rxTick += n;
        rx.status.push_back(SOAPY_SDR_TIME_ERROR);
    }

    void stamp(int &flags, long long &timeNs) {
        if (model.is("timestamps", "none")) return;
        flags |= SOAPY_SDR_HAS_TIME;
        if (!model.is("timestamps", "constant") && !reached("stall_at"))
            lastStampNs = toNs(rxTick) * (model.is("timestamps", "double") ? 2 : 1) + clockStepNs;
        timeNs = lastStampNs;
    }

    long long waitForSamples(Lock &lock, long long n, double deadline) {
        if (paced) {
            waitUntil(lock, std::min(deadline, openedAt + (rxTick + n + 1) / rate));
            return std::min(n, now() - rxTick);
        }
        // Unpaced, RX follows TX in lock step, and idles at real speed while TX has yet to send.
        const auto sending = [&] { return inBurst || txTick > rxTick; };
        if (!tx.channels.empty() && !sending()) {
            const double until = std::min(deadline, monotonicSeconds() + n / rate);
            while (!sending() && monotonicSeconds() < until) waitOnce(lock, until);
        }
        while (inBurst && txTick <= rxTick && monotonicSeconds() < deadline) waitOnce(lock, deadline);
        return inBurst ? std::min(n, txTick - rxTick) : n;
    }

    void deliver(Lock &lock, void *const *buffs, long long offset, long long n) {
        const long long tick = rxTick, oldest = air.oldestNeeded(tick);
        while (!sent.empty() && sent.front()->start + sent.front()->size < oldest) sent.pop_front();
        Segments audible;
        for (size_t i = 0; i < sent.size() && sent[i]->start < tick + n; i++) audible.push_back(sent[i]);
        const SoapySDR::Range range = gainRange(SOAPY_SDR_RX);
        const float gain = amplitude(gains[SOAPY_SDR_RX] - (range.minimum() + range.maximum()) / 2);
        rxTick += n;
        changed.notify_all();
        lock.unlock();
        for (size_t i = 0; i < rx.channels.size(); i++)
            air.render(static_cast<Sample *>(buffs[i]) + offset, n, rx.channels[i], tick - rxStart,
                       tick, rate, gain, audible);
        lock.lock();
    }

    void beginBurst(bool timed, long long timeNs) {
        const bool obeyed = timed && paced && !model.is("timed_start", "ignored");
        burstLate = timed && (lateTx-- > 0 || toTicks(timeNs) < now());
        if (burstLate) tx.status.push_back(SOAPY_SDR_TIME_ERROR);
        burstStart = txTick = std::max(txTick, obeyed ? toTicks(timeNs) : now() + txLatency());
        inBurst = true;
        log("burst", {{"timed", timed}, {"late", burstLate}, {"gain_db", gains[SOAPY_SDR_TX]},
                      {"hz", frequencies[SOAPY_SDR_TX]}});
    }

    long long waitForRoom(Lock &lock, long long n, double deadline) {
        if (!paced && rx.channels.empty()) return n;
        const auto room = [&] { return bufferTicks() - (txTick - std::max(now(), burstStart)); };
        while (room() < n && monotonicSeconds() < deadline)
            waitOnce(lock, paced ? std::min(deadline, monotonicSeconds() + (n - room()) / rate) : deadline);
        return std::min(n, room());
    }

    long long soundingLength(const Sample *const *buffs, long long n) const {
        long long length = 0;
        for (size_t c = 0; c < tx.channels.size(); c++) {
            long long end = n;
            while (end > length && buffs[c][end - 1] == Sample()) end--;
            length = end;
        }
        return length;
    }

    void transmit(const Sample *const *buffs, long long n) {
        const size_t width = tx.channels.size();
        const long long quietFrom = soundingLength(buffs, n);
        trailingZeros = n - quietFrom + (quietFrom ? 0 : trailingZeros);
        if (capture.is_open() && !burstLate) {
            Samples rows(n * width);
            for (size_t c = 0; c < width; c++)
                for (long long i = 0; i < n; i++) rows[i * width + c] = buffs[c][i];
            capture.write(reinterpret_cast<const char *>(rows.data()), rows.size() * sizeof(Sample));
        }
        if (!rx.channels.empty() && quietFrom && !burstLate) {
            const float gain = amplitude(gains[SOAPY_SDR_TX] - gainRange(SOAPY_SDR_TX).minimum());
            Segment segment{txTick, quietFrom, gain, std::vector<Samples>(getNumChannels(SOAPY_SDR_TX))};
            for (size_t c = 0; c < width; c++)
                segment.ports[tx.channels[c]].assign(buffs[c], buffs[c] + quietFrom);
            sent.push_back(std::make_shared<const Segment>(std::move(segment)));
            const long long tooOld = now() - 2 * bufferTicks();
            while (sent.size() > 1 && sent.front()->start + sent.front()->size < tooOld) sent.pop_front();
        }
        txTick += n;
        txSamples += n;
    }
};

// Found only by name, so that it never answers a search for real radios.
static SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) {
    const bool named = args.count("driver") && args.at("driver") == "cfotest";
    if (!named) return {};
    if (!args.count("finds")) return {args};
    // As a Pluto's search, this pays no heed to what was asked for, and may keep its first answer.
    static SoapySDR::KwargsList found;
    if (args.count("remembers") && !found.empty()) return found;
    found.clear();
    for (const auto &address : split(args.at("finds"))) found.push_back({{"uri", "usb:" + address}});
    return found;
}

static SoapySDR::Device *make(const SoapySDR::Kwargs &args) {
    if (args.count("crash_opening")) std::thread([] { raise(SIGSEGV); }).join();
    if (args.count("warns")) SoapySDR::log(SOAPY_SDR_WARNING, args.at("warns"));
    if (args.count("absent_while") && std::ifstream(args.at("absent_while")))
        throw std::runtime_error("no radio found");
    return new TestRadio(args);
}

static SoapySDR::Registry registration("cfotest", &find, &make, SOAPY_SDR_ABI_VERSION);
