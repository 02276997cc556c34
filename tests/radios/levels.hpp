// A board's absolute levels. They vary by 10 dB with the band and the specimen.
#pragma once
#include <cmath>

struct Levels {
  // In dBm, at the least gain: a tone at full scale that is sent, and one that fills the converter.
  double output_dbm, full_scale_dbm;
  double noise_figure_db;
  // What the converter adds whatever the gain, in dBFS for each Hz.
  double converter_dbfs_hz;
};

constexpr double THERMAL_DBM_HZ = -174;

// Ettus's data sheet promises more than +10 dBm and a noise figure under 8 dB, and UHD attenuates by 89.75 dB less the gain.
// The converter's noise is a user's measurement (usrp-users, July 2015). Full scale is a guess.
constexpr Levels B200_LEVELS = {10 - 89.75, 10, 8, -147};
// Guesses, for a UBX daughterboard.
constexpr Levels X310_LEVELS = {20 - 31.5, -5, 8, -150}, N310_LEVELS = {18 - 65, 10, 8, -147};
// Guesses: +10 dBm with PAD at 52 dB.
constexpr Levels LIME_LEVELS = {10 - 64, 10, 8, -140};
// libbladeRF.h has 0 dBm at a gain of 60 dB. The rest is a guess, after the B200, which has the same chip.
constexpr Levels BLADERF_LEVELS = {0 - 83.75, 10, 8, -147}, PLUTO_LEVELS = {7 - 89, 10, 8, -147};
// HackRF's manual has 5 to 15 dBm below 2.17 GHz, with 47 dB of VGA and 11 dB from the amplifier. Full scale is a guess. With the
// amplifier off, a user measured a noise figure of about 22 dB (hackrf-dev list, 2015). Its 8 bits are rounded for real.
constexpr Levels HACKRF_LEVELS = {10 - 47 - 11, 5, 22, -200};
// The MAX2839's own noise figure at each 8 dB of its LNA, which adds to that. The data sheet has all but the first and the third.
constexpr double MAX2839_NOISE_FIGURES_DB[] = {40, 32, 23, 14.5, 8.5, 3.5};
// Guesses, for boards that only receive.
constexpr Levels RTL_LEVELS = {0, -10, 8, -110}, SDRPLAY_LEVELS = {0, -25, 8, -135};
// A guess at what a port loses far from the band that it is matched for.
constexpr double MISMATCH_DB = 20;

inline double power_of(double db) { return std::pow(10, db / 10); }
