// The air between two virtual radios: a ring of samples in a file that both map, and the channel that a receiver sees.
//
// Time is counted in samples. While a transmitter is on, it moves only as fast as the transmitter writes and the receiver
// reads, so a busy machine slows a test down without changing it. With GCMB_AIR_REAL_TIME=1 it is the wall clock's
// instead, and whoever is late loses samples. An end that is alone moves time on by itself, but only as far as a test lets
// it: see `alone_for`. So the other end starts at a known time of the air, however long its process takes to load.
//
// GCMB_AIR names the file. Events go to that name plus ".log". Levels are in dBm: see levels.hpp. The path is a cable that
// loses GCMB_AIR_LOSS_DB, 35 unless set. A test that needs one SNR on any board sets GCMB_AIR_SNR_DB instead. The path
// then brings the least transmit gain to a good level at 30 dB of receive gain, and adds noise over the receiver's whole band.
//
// GCMB_AIR_PPM is the oscillators' error. GCMB_AIR_STEP_DB changes the path at the time GCMB_AIR_STEP_AT, and GCMB_AIR_DEAD
// names a receive antenna that hears only noise. With GCMB_AIR_DOPPLER_HZ the paths fade, and have unit mean power. The
// step and the fades count their time from the first signal on the air.
// GCMB_AIR_TX_ANTENNAS and GCMB_AIR_TX_RATE are the transmitter's, if not the receiver's. That rate is a whole multiple.
//
// A carrier of GCMB_AIR_BACK_HZ has an air of its own, for the way back between two stations, and neither air runs far ahead
// of the other. A station's transmitter gets into its receiver at GCMB_AIR_LEAK_DB over a wanted signal.
//
// One end may be two boards, each with a *lane* of the air and a time of its own. The air's time is then the slower lane's.
#pragma once
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cmath>
#include <complex>
#include <cstdlib>
#include <fstream>
#include <numeric>
#include <random>
#include <stdexcept>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "levels.hpp"

using Sample = std::complex<float>;

inline double environment(const char *name, double otherwise) {
  const char *text = std::getenv(name);
  return text ? std::atof(text) : otherwise;
}

inline std::string air_path() {
  const char *path = std::getenv("GCMB_AIR");
  if (!path) throw std::runtime_error("GCMB_AIR is not set");
  return path;
}

inline void log_event(const std::string &event) { std::ofstream(air_path() + ".log", std::ios::app) << event + "\n"; }

// How far each of an end's boards has come; 0 before its start.
struct Lanes {
  std::atomic<int64_t> times[2], has_stopped[2];

  // Of the boards that run; 0 if none does.
  int64_t least() const {
    int64_t least = 0;
    for (int lane = 0; lane < 2; lane++)
      if (const int64_t time = times[lane]; time > 0 && !has_stopped[lane]) least = least ? std::min(least, time) : time;
    return least;
  }
};

struct Air {
  static constexpr int64_t RING = 1 << 21;
  static constexpr int MAX_CHANNELS = 6;
  // Tests read the first two of these from the file, and write the third: see tests/cli/air.rs. `met_at` is when both ends
  // were last on, and `alone_for` how far one end may take time beyond that; 0 sets no limit. `is_held` says that an end has
  // come that far. The first air's `alone_for` and `is_held` serve both airs.
  std::atomic<int64_t> now, is_held, alone_for, met_at, written, first_signal;
  std::atomic<pid_t> transmitter, receiver;
  std::atomic<int64_t> epoch_ns;
  // The transmitter's: its output at the least gain, its gain above that, and the middle of its band.
  std::atomic<double> least_dbm, transmit_gain_db, centre_hz;
  Lanes sending, hearing;
  Sample ring[MAX_CHANNELS][RING];

  static constexpr int64_t MOST_AHEAD = 8192;

  static Air &get(double carrier_hz = 0) {
    static Air *both = [] {
      const int file = open(air_path().c_str(), O_RDWR | O_CREAT, 0600);
      if (file < 0 || ftruncate(file, 2 * sizeof(Air))) throw std::runtime_error("cannot open the air");
      return static_cast<Air *>(mmap(nullptr, 2 * sizeof(Air), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0));
    }();
    return both[std::abs(carrier_hz - back_hz()) < 1e3];
  }

  static double back_hz() {
    static const double hz = environment("GCMB_AIR_BACK_HZ", -1e9);
    return hz;
  }

  Air &other() { return this == &get() ? get(back_hz()) : get(); }

  // How far its time may move on before the other air's must.
  int64_t slack() {
    if (back_hz() < 0) return RING;
    if (!is_alive(other().transmitter) && !is_alive(other().receiver)) other().now = std::max(other().now.load(), now.load());
    return other().now + MOST_AHEAD - now;
  }

  // How far an end that is alone may move its time on.
  int64_t lone_slack() const {
    const int64_t limit = get().alone_for, slack = limit ? std::max<int64_t>(met_at + limit - now, 0) : RING;
    if (slack == 0) get().is_held = 1;
    return slack;
  }

  void note_signal(int64_t when) {
    if (first_signal == 0) first_signal = when;
  }

  static bool is_alive(pid_t process) { return process != 0 && kill(process, 0) == 0; }

  static bool is_real_time() {
    static const bool is = environment("GCMB_AIR_REAL_TIME", 0);
    return is;
  }

  int64_t time(double rate) {
    if (!is_real_time()) return now;
    const int64_t wall_ns = std::chrono::nanoseconds(std::chrono::steady_clock::now().time_since_epoch()).count();
    int64_t unset = 0;
    get().epoch_ns.compare_exchange_strong(unset, wall_ns);
    return int64_t(double(wall_ns - get().epoch_ns) * rate / 1e9);
  }

  // On the wall clock.
  void sleep_until(int64_t when, double rate) {
    for (int64_t left; (left = when - time(rate)) > 0;) std::this_thread::sleep_for(std::chrono::duration<double>(double(left) / rate));
  }

  // Puts sample(channel, n) on the air from `start` on, with silence before.
  template <class Source>
  void transmit(int64_t start, int channels, int64_t count, Source sample) {
    for (int channel = 0; channel < channels; channel++) {
      for (int64_t time = std::max(written.load(), start - RING); time < start; time++) ring[channel][time & (RING - 1)] = {};
      for (int64_t n = 0; n < count; n++) ring[channel][(start + n) & (RING - 1)] = sample(channel, n);
    }
    written = start + count;
  }

  // The same for one board of two.
  template <class Source>
  void transmit_on(int lane, int64_t start, int64_t count, Source sample) {
    for (int64_t time = std::max(sending.times[lane].load(), start - RING); time < start; time++) ring[lane][time & (RING - 1)] = {};
    for (int64_t n = 0; n < count; n++) ring[lane][(start + n) & (RING - 1)] = sample(n);
    sending.times[lane] = start + count, sending.has_stopped[lane] = 0;
    written = sending.least();
  }

  int64_t written_on(int channel) const { return sending.times[0] || sending.times[1] ? sending.times[channel % 2].load() : written.load(); }
};
