// The packets (CHDR) that UHD and the FPGA exchange, as 32-bit words: flags, count and length in
// bytes; the stream's address; a time if it is TIMED; and the payload.
#pragma once

#include <cstdint>
#include <vector>

using Packet = std::vector<uint32_t>;

constexpr uint32_t REPORT = 1u << 31, TIMED = 1 << 29, END_OF_BURST = 1 << 28;
constexpr uint32_t COUNT_MASK = 0xFFF;

inline uint64_t join(uint32_t high, uint32_t low) { return uint64_t(high) << 32 | low; }
inline uint32_t count_of(const uint32_t *words) { return words[0] >> 16 & COUNT_MASK; }
inline size_t length_of(const uint32_t *words) { return (words[0] & 0xFFFF) / 4; }
inline size_t payload_at(const uint32_t *words) { return words[0] & TIMED ? 4 : 2; }
inline uint32_t reply_address(uint32_t stream) { return stream << 16 | stream >> 16; }

inline Packet timed_header(uint32_t stream, uint64_t tick) {
    return {TIMED, stream, uint32_t(tick >> 32), uint32_t(tick)};
}

inline void seal(Packet &packet, uint32_t flags, uint32_t count) {
    packet[0] |= flags | (count & COUNT_MASK) << 16 | 4 * packet.size();
}

// An answer to a command, or news of a stream, such as an underflow.
inline Packet report(uint32_t stream, uint32_t count, uint64_t tick, uint32_t high, uint32_t low = 0) {
    Packet packet = timed_header(stream, tick);
    packet.insert(packet.end(), {high, low});
    seal(packet, REPORT, count);
    return packet;
}
