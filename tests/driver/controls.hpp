// The radio's settings, with the limits of the imitated model, and the event log.
#pragma once

#include "model.hpp"

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Logger.hpp>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <fstream>
#include <iomanip>
#include <mutex>

#include <unistd.h>

inline double monotonicSeconds() {
    using namespace std::chrono;
    return duration<double>(steady_clock::now().time_since_epoch()).count();
}

class Controls : public SoapySDR::Device {
public:
    explicit Controls(const SoapySDR::Kwargs &args) : model(args), agc(model.number("agc")) {
        if (model.has("log")) logFile.open(model.text("log"), std::ios::app);
        gains[SOAPY_SDR_TX] = gainRange(SOAPY_SDR_TX).maximum();  // Left high by the last user.
        log("open", {}, model.text("uri"));
        SoapySDR::log(SOAPY_SDR_INFO, "Opening the test driver");
    }

    std::string getDriverKey() const override { return model.text("key"); }
    std::string getHardwareKey() const override { return "test driver"; }
    SoapySDR::Kwargs getHardwareInfo() const override { return {{"hw_serial", model.text("true_serial")}}; }
    size_t getNumChannels(int d) const override { return std::stoi(model.text(side(d) + "_channels")); }
    bool getFullDuplex(int, size_t) const override { return model.is("duplex", "full"); }

    Names listAntennas(int d, size_t) const override { return model.names(side(d) + "_antennas"); }
    std::string getAntenna(int d, size_t) const override { return antennas[d]; }
    void setAntenna(int d, size_t channel, const std::string &name) override {
        antennas[d] = name;
        log("antenna_" + side(d), {{"channel", channel}}, name);
    }

    bool hasGainMode(int d, size_t channel) const override {
        if (channel >= model.number("board_channels", INFINITY)) throw std::out_of_range("vector::at");
        return d == SOAPY_SDR_RX;
    }
    void setGainMode(int, size_t, bool automatic) override { agc = automatic; }
    SoapySDR::Range getGainRange(int d, size_t) const override { return gainRange(d); }
    double getGain(int d, size_t) const override { return isMute() || model.has("hides_gain") ? 0 : cachedGains[d]; }
    void setGain(int d, size_t channel, double db) override {
        if (isMute()) return;
        requirePluggedIn();
        if (d == SOAPY_SDR_RX && agc) return;
        const double step = model.number("gain_step");
        cachedGains[d] = gains[d] = step ? step * std::floor(db / step) : db;
        log("gain_" + side(d), {{"channel", channel}, {"db", gains[d]}});
    }

    // The XTRX's RX stages, of which only the sum matters here.
    double getGain(int, size_t, const std::string &name) const override { return stageGains.at(name); }
    void setGain(int d, size_t channel, const std::string &name, double db) override {
        stageGains[name] = db;
        setGain(d, channel, stageGains["LNA"] + stageGains["PGA"]);
    }

    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {model.range("band")}; }
    Names listFrequencies(int, size_t) const override { return model.names("tuning_elements"); }
    double getFrequency(int d, size_t) const override { return isMute() ? 0 : cachedFrequencies[d]; }
    void setFrequency(int d, size_t channel, double hz, const SoapySDR::Kwargs &args) override {
        requirePluggedIn();
        if (hz == model.number("crash_tuning_hz")) std::terminate();
        if (hz == model.number("hang_tuning_hz")) log("hang_tuning"), usleep(1e6 * model.number("hang_s", 3));
        if (hz < model.item("true_band", 0) || hz > model.item("true_band", 1, INFINITY)) return;
        cachedFrequencies[d] = frequencies[d] = hz + model.number("tuning_error_hz");
        tunedAt = monotonicSeconds();
        const double offset = args.count("OFFSET") ? std::stod(args.at("OFFSET")) : 0;
        log("frequency_" + side(d), {{"channel", channel}, {"hz", hz}, {"offset_hz", offset}});
    }

    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {model.range("rates")}; }
    double getSampleRate(int, size_t) const override { return rate; }
    void setSampleRate(int, size_t, double hz) override {
        if (hz < model.item("rates", 0) || hz > model.item("rates", 1))
            throw std::runtime_error("sample rate out of range");
        const double clock = model.number("master_clock_rate");
        rate = clock ? clock / std::max(1.0, std::round(clock / hz)) : hz;
    }

    SoapySDR::RangeList getBandwidthRange(int, size_t) const override { return {model.range("bandwidths")}; }
    double getBandwidth(int d, size_t) const override { return bandwidths[d]; }
    void setBandwidth(int d, size_t channel, double hz) override {
        if (hz < model.item("bandwidths", 0) || hz > model.item("bandwidths", 1))
            throw std::runtime_error("bandwidth out of range");
        if (model.number("bandwidth_resets") && hz != bandwidths[d])
            for (int both : {0, 1}) frequencies[both] = 2.5e9, gains[both] = 0;
        bandwidths[d] = hz;
        log("bandwidth_" + side(d), {{"channel", channel}, {"hz", hz}});
    }

    Names listClockSources() const override { return model.names("clocks"); }
    std::string getClockSource() const override { return clockSource; }
    void setClockSource(const std::string &name) override {
        clockChosenAt = monotonicSeconds();
        log("clock_source", {}, clockSource = name);
    }
    Names listTimeSources() const override { return model.names("times"); }
    std::string getTimeSource() const override { return timeSource; }
    void setTimeSource(const std::string &name) override { log("time_source", {}, timeSource = name); }
    void setReferenceClockRate(double hz) override { log("reference_clock", {{"hz", referenceHz = hz}}); }
    double getReferenceClockRate() const override { return model.number("reads_reference") * referenceHz; }
    double getMasterClockRate() const override { return model.number("master_clock_rate"); }
    void setHardwareTime(long long, const std::string &when) override { log("set_time", {}, when); }

    Names listSensors() const override { return model.names("sensors"); }
    std::string readSensor(const std::string &key) const override {
        if (key != "ref_locked") return model.text(key);
        const bool unplugged = std::ifstream(model.text("ref_lost_while")).is_open();
        const bool settled = monotonicSeconds() >= clockChosenAt + model.number("ref_lock_s");
        return clockSource != "internal" && settled && !unplugged ? model.text(key) : "false";
    }
    Names listSensors(int, size_t) const override { return {"lo_locked"}; }
    std::string readSensor(int d, size_t, const std::string &) const override {
        const bool settled = monotonicSeconds() >= tunedAt + model.number("lo_lock_s");
        return settled && frequencies[d] <= model.number("lo_locks_to", INFINITY) ? "true" : "false";
    }

protected:
    const Model model;
    std::atomic<double> rate{1e6}, gains[2] = {};
    std::atomic<bool> unplugged{false};
    double frequencies[2] = {}, bandwidths[2] = {};

    static std::string side(int d) { return d == SOAPY_SDR_RX ? "rx" : "tx"; }
    SoapySDR::Range gainRange(int d) const { return model.range(side(d) + "_gains"); }

    bool isMute() const { return unplugged && model.has("hides_unplugging"); }
    void requirePluggedIn() const {
        if (unplugged && !isMute()) throw std::runtime_error("USB transfer failed: no such device");
    }

    void log(const std::string &event, const std::map<std::string, double> &fields = {},
             const std::string &text = "") {
        std::lock_guard<std::mutex> lock(logMutex);
        logFile << std::setprecision(17) << "{\"event\": \"" << event
                << "\", \"monotonic_s\": " << monotonicSeconds() << ", \"pid\": " << getpid();
        for (const auto &field : fields) logFile << ", \"" << field.first << "\": " << field.second;
        if (!text.empty()) logFile << ", \"text\": " << std::quoted(text);
        logFile << "}" << std::endl;
    }

private:
    bool agc;
    double cachedFrequencies[2] = {2.4e9, 2.4e9}, cachedGains[2] = {};  // What reads back, true or not.
    std::map<std::string, double> stageGains;
    double referenceHz = 0, tunedAt = 0, clockChosenAt = 0;
    std::string antennas[2], clockSource, timeSource;
    std::mutex logMutex;
    std::ofstream logFile;
};
