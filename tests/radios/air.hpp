// The air between two virtual radios: a ring of samples in a file that both map, and the channel that a receiver sees.
//
// Time is counted in samples. While a transmitter is on, it moves only as fast as the transmitter writes and the receiver
// reads, so a busy machine slows a test down without changing it. With GCMB_AIR_REAL_TIME=1 it is the wall clock's
// instead, and whoever is late loses samples.
//
// GCMB_AIR names the file. Events go to that name plus ".log". GCMB_AIR_SNR_DB, _PPM and _GAIN set the channel, for a
// transmitter at its least gain and a receiver 30 dB above its least. GCMB_AIR_STEP_DB changes the path at the time
// GCMB_AIR_STEP_AT, and GCMB_AIR_DEAD names a receive antenna that hears only noise. With GCMB_AIR_DOPPLER_HZ
// the paths fade, and have unit mean power. GCMB_AIR_TX_ANTENNAS says how many antennas send, if not as many as receive.
//
// A carrier of GCMB_AIR_BACK_HZ has an air of its own, for the way back between two stations, and neither air runs far ahead
// of the other. A station's transmitter gets into its receiver at GCMB_AIR_LEAK_DB over a wanted signal.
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
#include <vector>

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

struct Air {
  static constexpr int64_t RING = 1 << 21;
  static constexpr int MAX_CHANNELS = 6;
  std::atomic<int64_t> now, written;
  std::atomic<pid_t> transmitter, receiver;
  std::atomic<int64_t> epoch_ns;
  // Above the least.
  std::atomic<float> transmit_gain_db;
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
};

// Rayleigh fading with a Jakes spectrum: a sum of rays for each pair of antennas and each of three delays.
class Fading {
 public:
  static constexpr int DELAYS = 3, RAYS = 16, PATHS = Air::MAX_CHANNELS * Air::MAX_CHANNELS * DELAYS;

  // `doppler` is the largest shift in cycles per sample, and `step` the samples that `advance` lets pass.
  Fading(int receivers, int channels, double doppler, int step) : channels(channels), used(receivers * channels * DELAYS * RAYS) {
    std::mt19937 random(2);
    std::uniform_real_distribution<double> uniform;
    for (int ray = 0; ray < used; ray++) {
      shifts[ray] = doppler * std::cos(M_PI * (ray % RAYS + uniform(random)) / RAYS), phases[ray] = uniform(random);
      steps[ray] = std::polar(1.0f, float(2 * M_PI * shifts[ray] * step));
    }
  }

  void go_to(int64_t time) {
    for (int ray = 0; ray < used; ray++) rays[ray] = std::polar(1.0f, float(2 * M_PI * std::fmod(phases[ray] + shifts[ray] * double(time), 1)));
  }

  void advance() {
    for (int ray = 0; ray < used; ray++) rays[ray] *= steps[ray];
  }

  // The powers give a delay spread of half a sample, as the emulator's default does at 10 MS/s.
  Sample gain(int rx, int tx, int delay) const {
    static constexpr float POWERS[DELAYS] = {0.78f, 0.18f, 0.04f};
    const Sample *first = rays + ((rx * channels + tx) * DELAYS + delay) * RAYS;
    return std::accumulate(first, first + RAYS, Sample()) * std::sqrt(POWERS[delay] / RAYS);
  }

 private:
  int channels, used;
  double shifts[PATHS * RAYS], phases[PATHS * RAYS];
  Sample rays[PATHS * RAYS], steps[PATHS * RAYS];
};

// Mixing and an echo between several antennas, or fading; one oscillator error, a random phase, DC, noise and clipping.
class Channel {
 public:
  static constexpr int TAPS = 32, PHASES = 512, ECHO = 2, BLOCK = 64, NOISE = 1 << 16;

  Air &air;
  // The air's time that the next sample comes from.
  int64_t position;

  Channel(int channels, double rate, double carrier_hz)
      : air(Air::get(carrier_hz)), position(air.time(rate)), channels(channels), senders(int(environment("GCMB_AIR_TX_ANTENNAS", channels))),
        clock(environment("GCMB_AIR_PPM", 0) * 1e-6),
        turns(clock * carrier_hz / rate), phase(double(position % 97) / 97), fading(channels, senders, doppler_hz / rate, BLOCK), bank(PHASES + 1), noise(NOISE + BLOCK) {
    // N0 = antennas / SNR on 52 of 64 subcarriers that share a power of 0.04.
    const double power = channels * 0.04 * 64 / 52 / std::pow(10, environment("GCMB_AIR_SNR_DB", 30) / 10);
    std::normal_distribution<float> gaussian(0, float(std::sqrt(power / 2)));
    for (Sample &sample : noise) sample = {gaussian(random), gaussian(random)};
    for (int n = 0; n < BLOCK; n++) turning[n] = std::polar(1.0f, float(2 * M_PI * turns * n));
    for (int step = 0; step <= PHASES; step++)
      for (int tap = 0; tap < TAPS; tap++) {
        const double x = tap - (TAPS / 2 - 1) - double(step) / PHASES + 1e-9, window = std::cos(M_PI * x / TAPS);
        bank[step][tap] = float(std::sin(M_PI * x) / (M_PI * x) * window * window);
      }
  }

  // Output samples that `air_samples` more of the air are sure to give.
  int64_t yield(int64_t air_samples) const { return int64_t(double(air_samples - 1) / (1 + clock)); }

  // Lets `count` samples' time pass, at a gain of so much above the receiver's least. With `outputs` null they are lost.
  void receive(int64_t count, Sample *const *outputs, double gain_db = 0) {
    if (!Air::is_real_time()) position = air.now;
    const float path = amplitude(air.transmit_gain_db + (double(position) >= step_at ? step_db : 0)), scale = gain * amplitude(gain_db - 30);
    if (doppler_hz > 0) fading.go_to(position);
    for (int64_t first = 0; outputs && first < count; first += BLOCK) {
      const int length = int(std::min<int64_t>(BLOCK, count - first));
      const Sample turn = std::polar(path, float(2 * M_PI * std::fmod(phase + turns * double(first), 1)));
      for (int tx = 0; tx < senders; tx++) resample(tx, fraction + double(first) * (1 + clock), turn);
      for (int rx = 0; rx < channels; rx++) mix(rx, scale, position + first, outputs[rx] + first, length);
      for (int tx = 0; tx < senders; tx++) std::copy_n(arrived[tx] + length, ECHO, arrived[tx]);
      if (doppler_hz > 0) fading.advance();
    }
    fraction += double(count) * (1 + clock);
    phase = std::fmod(phase + turns * double(count), 1);
    air.now = position += int64_t(fraction);
    fraction -= std::floor(fraction);
  }

 private:
  static float amplitude(double db) { return float(std::pow(10, db / 20)); }

  // One block from `offset` on. The clocks drift too little within it to matter.
  void resample(int tx, double offset, Sample turn) {
    const int64_t first = position + int64_t(offset) - TAPS, written = air.written, place = first & (Air::RING - 1);
    Sample edge[BLOCK + TAPS];
    const Sample *window = air.ring[tx] + place;
    if (first < 0 || first + BLOCK + TAPS > written || place + BLOCK + TAPS > Air::RING) {
      for (int n = 0; n < BLOCK + TAPS; n++)
        if (first + n >= 0 && first + n < written) edge[n] = air.ring[tx][(first + n) & (Air::RING - 1)];
      window = edge;
    }
    const auto &taps = bank[size_t(std::lround((offset - std::floor(offset)) * PHASES))];
    const float *parts = reinterpret_cast<const float *>(window);
    float sums[2 * BLOCK] = {};
    for (int tap = 0; tap < TAPS; tap++)
      for (int part = 0; part < 2 * BLOCK; part++) sums[part] += parts[2 * tap + part] * taps[tap];
    for (int n = 0; n < BLOCK; n++) arrived[tx][ECHO + n] = Sample(sums[2 * n], sums[2 * n + 1]) * (turn * turning[n]);
  }

  Sample path(int rx, int tx, int delay) const {
    if (doppler_hz > 0) return fading.gain(rx, tx, delay);
    if (senders == 1) return delay == 0;
    if (tx == rx) return delay == 0 ? 1.2f : delay == ECHO ? 0.2f : 0;
    return delay == 0 && tx == (rx + 1) % senders ? Sample(0.3f, 0.4f) : 0;
  }

  void mix(int rx, float scale, int64_t time, Sample *__restrict output, int length) {
    const Sample *hiss = &noise[random() % NOISE];
    Sample wanted[BLOCK] = {};
    for (int tx = 0; tx < senders && rx != dead; tx++)
      for (int delay = 0; delay <= ECHO; delay++)
        if (const Sample gain = path(rx, tx, delay); gain != Sample())
          for (int n = 0; n < BLOCK; n++) wanted[n] += gain * arrived[tx][ECHO - delay + n];
    // From so far back that it is surely written.
    const Air &beside = air.other();
    const int64_t sent = time - 4 * Air::MOST_AHEAD;
    Sample leaked[BLOCK] = {};
    if (leak > 0 && sent >= 0 && sent + length <= beside.written)
      for (int n = 0; n < length; n++) leaked[n] = leak * beside.ring[rx][(sent + n) & (Air::RING - 1)];
    for (int n = 0; n < length; n++) {
      const Sample sum = scale * (wanted[n] + hiss[n] + leaked[n]);
      output[n] = {std::min(std::max(sum.real() + 0.03f, -1.0f), 1.0f), std::min(std::max(sum.imag() - 0.02f, -1.0f), 1.0f)};
    }
  }

  int channels, senders;
  double clock, turns, fraction = 0, phase;
  const double doppler_hz = environment("GCMB_AIR_DOPPLER_HZ", 0);
  Fading fading;
  const double step_at = environment("GCMB_AIR_STEP_AT", 1e18), step_db = environment("GCMB_AIR_STEP_DB", 0);
  const float gain = float(environment("GCMB_AIR_GAIN", 1));
  const float leak = std::getenv("GCMB_AIR_LEAK_DB") ? 1.3f * amplitude(environment("GCMB_AIR_LEAK_DB", 0)) : 0;
  const int dead = int(environment("GCMB_AIR_DEAD", -1));
  std::vector<std::array<float, TAPS>> bank;
  std::vector<Sample> noise;
  Sample turning[BLOCK], arrived[Air::MAX_CHANNELS][ECHO + BLOCK] = {};
  std::mt19937 random{1};
};
