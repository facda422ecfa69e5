// What each imitated radio offers and how its driver streams. README.md lists the arguments.
#pragma once

#include <SoapySDR/Types.hpp>

#include <map>
#include <sstream>
#include <stdexcept>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

using Names = std::vector<std::string>;

inline Names split(const std::string &text) {
    Names parts;
    std::stringstream stream(text);
    for (std::string part; std::getline(stream, part, ':');) parts.push_back(part);
    return parts;
}

// A mode is a set of default arguments, so a test can change any one habit.
inline SoapySDR::Kwargs withDefaults(const SoapySDR::Kwargs &given) {
    static const std::string generic =
        "key=cfotest, rx_channels=2, tx_channels=2, duplex=full, mtu=4096, reads=fill, writes=fill,"
        "timed_start=optional, late_code=-6, timestamps=valid, loss=overflow, tx_status=1,"
        "burst_ack=1, rx_gains=0:60, tx_gains=0:60, band=1e6:6e9, rates=1e4:61.44e6,"
        "bandwidths=2e5:56e6, rx_antennas=RX, tx_antennas=TX, clocks=internal:external,"
        "times=internal, paced=1, buffer_ms=100, lost=5000, seed=1, sensors=ref_locked,"
        "ref_locked=true, reads_reference=1, tuning_elements=RF:BB";
    static const std::string uhd =
        "timed_start=required, late_code=-2, mtu=2040, rx_antennas=TX/RX:RX2, tx_antennas=TX/RX,"
        "clocks=internal:external:gpsdo, times=none:internal:external:gpsdo, reads_reference=0,";
    static const std::string lime =
        "mtu=1020, loss=inside, burst_ack=0, rx_status=1, setup_first=1, rx_gains=-12:61,"
        "tx_gains=-12:64, band=1e5:3.8e9, bandwidths=5e6:130e6, clocks=, times=,"
        "rx_antennas=NONE:LNAH:LNAL:LNAW:LB1:LB2, tx_antennas=NONE:BAND1:BAND2,";
    static const std::string basic =
        "rx_channels=1, tx_channels=1, reads=mtu, writes=mtu, timestamps=none, burst_ack=0,"
        "clocks=, times=, sensors=, reads_reference=0, tuning_elements=RF,";
    static const std::map<std::string, std::string> modes = {
        {"generic", ""},
        {"b210", uhd + "key=b200, equal_channels=1, rx_gains=0:76, tx_gains=0:89.75,"
                       "band=70e6:6e9, rates=1e4:30.72e6"},
        {"x310", uhd + "key=x300, master_clock_rate=200e6, rx_gains=0:31.5, tx_gains=0:31.5,"
                       "rx_stream_args=recv_buff_size"},
        {"n310", uhd + "key=n3xx, master_clock_rate=125e6, rx_channels=4, tx_channels=4,"
                       "rx_gains=0:75, tx_gains=0:65, bandwidth_resets=1"},
        {"x310-pair", uhd + "key=x300, master_clock_rate=200e6, rx_gains=0:31.5, tx_gains=0:31.5,"
                            "rx_channels=4, tx_channels=4, board_channels=2"},
        {"x410", uhd + "key=x4xx, master_clock_rate=245.76e6, rx_channels=4, tx_channels=4,"
                       "rx_antennas=TX/RX0:RX1, tx_antennas=TX/RX0, bandwidths=4e8:4e8"},
        {"limesdr", lime + "key=FX3"},
        {"limesdr-mini", lime + "key=FT601, rx_channels=1, tx_channels=1, band=1e7:3.5e9"},
        {"limesuiteng", lime + "key=limesuiteng, stops_together=1, repeats_status=1"},
        {"xtrx", "key=xtrxsoapy, standing_time=1, loss=inside, burst_ack=0, rx_gains=-12:61,"
                 "tx_gains=0:52, band=3e7:3.8e9, sensors=, times="},
        {"usdr", basic + "key=usdrsoapy, reads=fill, loss=silent, rx_gains=-12:61"},
        {"bladerf2", "key=bladeRF, reads=mtu, writes=mtu, timed_start=ignored, loss=silent,"
                     "timestamps=constant, equal_channels=1, whole_buffers=1, agc=1,"
                     "rx_gains=-15:60, tx_gains=-23.75:66, band=70e6:6e9, rates=521e3:61.44e6,"
                     "clocks=internal:ref_in, times=, sensors=, tuning_elements=RF"},
        {"pluto", basic + "key=PlutoSDR, timed_start=refused, loss=silent, tx_status=0, mtu=65536,"
                          "whole_buffers=1, agc=1, rx_gains=0:73, tx_gains=0:89, band=70e6:6e9,"
                          "true_band=325e6:3.8e9, rx_antennas=A_BALANCED, tx_antennas=A, unplugged_write=3,"
                          "hides_unplugging=1"},
        {"hackrf", basic + "key=HackRF, duplex=half, timed_start=ignored, mtu=131072,"
                           "whole_buffers=1, rx_gains=0:116, tx_gains=0:61, rates=1e6:20e6,"
                           "rx_antennas=TX/RX, tx_antennas=TX/RX"},
        {"rtlsdr", basic + "key=RTLSDR, tx_channels=0, timed_start=refused, mtu=131072,"
                           "timestamps=double, rx_gains=0:49.6, band=24e6:1766e6,"
                           "rates=225e3:3.2e6, bandwidths=0:8e6"},
        {"iris", "key=Iris, mtu=236, loss=abrupt"},
    };
    const auto mode = modes.find(given.count("mode") ? given.at("mode") : "generic");
    if (mode == modes.end()) throw std::runtime_error("unknown mode " + given.at("mode"));
    SoapySDR::Kwargs all = SoapySDR::KwargsFromString(generic + "," + mode->second);
    for (const auto &pair : given) all[pair.first] = pair.second;
    return all;
}

// The arguments, parsed once: a read looks up dozens of them and must stay cheap.
class Model {
public:
    explicit Model(const SoapySDR::Kwargs &given) : args(withDefaults(given)) {
        for (const auto &[key, text] : args) {
            Value &value = values[key] = {text, split(text), {}};
            for (const auto &name : value.names) value.numbers.push_back(std::strtod(name.c_str(), nullptr));
        }
    }
    Model(const Model &) = delete;

    bool has(std::string_view key) const { return values.count(key); }
    const std::string &text(std::string_view key) const { return find(key).text; }
    bool is(std::string_view key, std::string_view value) const { return text(key) == value; }
    const Names &names(std::string_view key) const { return find(key).names; }
    double number(std::string_view key, double fallback = 0) const { return item(key, 0, fallback); }
    SoapySDR::Range range(std::string_view key) const { return {item(key, 0), item(key, 1)}; }

    double item(std::string_view key, size_t index, double fallback = 0) const {
        const auto &numbers = find(key).numbers;
        return index < numbers.size() ? numbers[index] : fallback;
    }

private:
    struct Value {
        std::string text;
        Names names;
        std::vector<double> numbers;
    };
    const SoapySDR::Kwargs args;
    const Value absent{};
    std::unordered_map<std::string_view, Value> values;

    const Value &find(std::string_view key) const {
        const auto found = values.find(key);
        return found == values.end() ? absent : found->second;
    }
};
