// The boards that the virtual module can be. Each trait is one that the real driver's source shows, and none is taken from gcmb.
#pragma once
#include <SoapySDR/Device.hpp>
#include <string>
#include <vector>

#include "levels.hpp"

using Names = std::vector<std::string>;

enum Trait {
  // Streams start, and bursts go out, at a time on its clock. Several channels cannot start without one.
  TIMED = 1 << 0,
  // A B200. The least common multiple of its chains' rates picks the master clock, and so does setting up a stream, which then resets the filter.
  AUTOMATIC_CLOCK = 1 << 1,
  // Its stages have no range, and setting one throws.
  OVERALL_GAIN_ONLY = 1 << 2,
  // It claims a clock, which tells the time of the last samples received.
  CLOCK_FOLLOWS_READS = 1 << 3,
  // It claims a clock, which stays at 0, and its reads have garbage for a time.
  CLOCK_IN_RESET = 1 << 4,
  // It ignores tuning arguments, and its overall frequency is the oscillator's alone.
  TUNES_IN_PARTS = 1 << 5,
  // Setting up the transmit stream restores the last overall gain, or 10 dB below the most. Named gains pass that by.
  UNMUTES = 1 << 6,
  // It has no digital tuner.
  DIRECT = 1 << 7,
  // It only receives, cannot start at a time, and the second part of its frequency is a correction in ppm.
  DONGLE = 1 << 8,
  // It reports no underflow.
  MUTE = 1 << 9,
  // Its stages are reductions of the gain.
  REDUCES = 1 << 10,
  // Receiving on the transmit frequency uses the transmit oscillator, and the other then reads as unlocked.
  SHARES_OSCILLATOR = 1 << 11,
  // Above 3 MS/s it leaves gaps in what it sends.
  STUTTERS = 1 << 12,
};

struct Stage {
  std::string name;
  SoapySDR::Range range;
};

// Pairs are for transmitting, then receiving.
struct Profile {
  std::string product, driver, type, hardware_key, serial_key, address_key;
  int channels, traits;
  int64_t mtu[2], transmit_queue;
  // 0 if it takes any rate.
  double master_clock;
  std::vector<Stage> stages[2];
  SoapySDR::Range overall[2];
  Names ports[2];
  Levels levels;
};

inline const std::vector<Profile> &profiles() {
  static const std::vector<Profile> all = {
      {"B210", "uhd", "b200", "B210", "mboard_serial", "serial", 2, TIMED | AUTOMATIC_CLOCK, {2040, 2040}, 0, 16e6,
       {{{"PGA", {0, 89.75, 0.25}}}, {{"PGA", {0, 76, 1}}}}, {{0, 89.75, 0.25}, {0, 76, 1}}, {{"TX/RX"}, {"RX2", "TX/RX"}}, B200_LEVELS},
      {"B200", "uhd", "b200", "B200", "mboard_serial", "serial", 1, TIMED | AUTOMATIC_CLOCK, {2040, 2040}, 0, 16e6,
       {{{"PGA", {0, 89.75, 0.25}}}, {{"PGA", {0, 76, 1}}}}, {{0, 89.75, 0.25}, {0, 76, 1}}, {{"TX/RX"}, {"RX2", "TX/RX"}}, B200_LEVELS},
      {"X310", "uhd", "x300", "X310", "mboard_serial", "serial", 2, TIMED, {1996, 1996}, 1 << 19, 200e6,
       {{{"PGA0", {0, 31.5, 0.5}}}, {{"PGA0", {0, 31.5, 0.5}}}}, {{0, 31.5, 0.5}, {0, 31.5, 0.5}}, {{"TX/RX"}, {"RX2", "TX/RX"}}, X310_LEVELS},
      {"n310", "uhd", "n3xx", "n310", "mboard_serial", "serial", 4, TIMED | OVERALL_GAIN_ONLY, {1996, 1996}, 1 << 19, 125e6,
       {{{"rfic", {}}, {"dsa", {}}, {"amp", {}}}, {{"rfic", {}}, {"dsa", {}}, {"amp", {}}}}, {{0, 65, 0.5}, {0, 75, 0.5}},
       {{"TX/RX"}, {"RX2", "TX/RX"}}, N310_LEVELS},
      {"LimeSDR", "lime", "", "LimeSDR-USB", "boardSerialNumber", "serial", 2, CLOCK_FOLLOWS_READS | TUNES_IN_PARTS | SHARES_OSCILLATOR | MUTE, {2040, 2040},
       1 << 20, 0, {{{"PAD", {0, 52}}, {"IAMP", {-12, 12}}}, {{"TIA", {0, 12}}, {"LNA", {0, 30}}, {"PGA", {-12, 19}}}},
       {{-12, 64}, {-12, 61}}, {{"BAND1", "BAND2", "NONE"}, {"LNAL", "LNAH", "LNAW", "NONE"}}, LIME_LEVELS},
      {"bladeRF", "bladerf", "", "bladerf2", "serial", "serial", 2, CLOCK_IN_RESET | UNMUTES | DIRECT | MUTE, {4096, 4096}, 32 * 4096, 0,
       {{{"dsa", {-89.75, 0, 0.25}}}, {{"full", {-4, 71, 1}}}}, {{-23.75, 66, 0.25}, {-15, 60, 1}}, {{"TX"}, {"RX"}}, BLADERF_LEVELS},
      {"Pluto", "plutosdr", "", "ADALM-PLUTO", "hw_serial", "uri", 1, DIRECT | MUTE | STUTTERS, {4096, 65536}, 4 * 4096, 0,
       {{{"PGA", {0, 89}}}, {{"PGA", {0, 73}}}}, {{0, 89}, {0, 73}}, {{"A"}, {"A_BALANCED"}}, PLUTO_LEVELS},
      {"RTL", "rtlsdr", "", "R820T", "serial", "serial", 1, DONGLE | CLOCK_FOLLOWS_READS, {1, 131072}, 0, 0,
       {{}, {{"TUNER", {0, 49.6}}}}, {{}, {0, 49.6}}, {{""}, {"RX"}}, RTL_LEVELS},
      {"RSP1A", "sdrplay", "", "RSP1A", "serial", "serial", 1, DONGLE | REDUCES, {1, 65536}, 0, 0,
       {{}, {{"IFGR", {20, 59}}, {"RFGR", {0, 9}}}}, {{}, {0, 48}}, {{""}, {"RX"}}, SDRPLAY_LEVELS},
      // A driver that gcmb knows nothing of. It finds whatever is asked for.
      {"any", "virtual_usrp", "", "Virtual USRP", "serial", "serial", 2, TIMED, {2040, 2040}, 1 << 19, 30.72e6,
       {{{"PGA", {0, 89.75}}}, {{"PGA", {0, 76}}}}, {{0, 89.75}, {0, 76}}, {{"TX/RX"}, {"RX2", "TX/RX"}}, B200_LEVELS},
  };
  return all;
}
