// What a receiver makes of the air. air.hpp has the settings.
#pragma once
#include "air.hpp"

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

  // The band has its middle at `centre_hz`, and the boards' filters pass `filter_hz` of it.
  // One of two receiving boards has a `lane`, and the second one's crystal is GCMB_AIR_SECOND_PPM off.
  Channel(int channels, double own_rate, double centre_hz, double filter_hz, const Levels &levels, int lane = -1)
      : air(Air::get(centre_hz)), position(air.time(own_rate)), levels(levels), channels(channels), lane(lane),
        senders(int(environment("GCMB_AIR_TX_ANTENNAS", lane < 0 ? channels : 2))), rate(environment("GCMB_AIR_TX_RATE", own_rate)), centre_hz(centre_hz),
        decimation(std::lround(rate / own_rate)), clock(environment(lane == 1 ? "GCMB_AIR_SECOND_PPM" : "GCMB_AIR_PPM", 0) * 1e-6), phase(double(position % 97) / 97),
        fading(lane < 0 ? channels : 2, senders, doppler_hz / rate, BLOCK), bank(PHASES + 1), noise(NOISE + BLOCK) {
    if (lane == 1) random.seed(2), position += Air::is_real_time() ? 0 : 54321;
    std::normal_distribution<float> gaussian(0, std::sqrt(0.5f));
    for (Sample &sample : noise) sample = {gaussian(random), gaussian(random)};
    const double width = decimation > 1 ? 1 : std::min(filter_hz / rate, 1.0);
    for (int step = 0; step <= PHASES; step++)
      for (int tap = 0; tap < TAPS; tap++) bank[step][tap] = low_pass(tap - (TAPS / 2 - 1) - double(step) / PHASES, width, TAPS);
    for (int tap = 0; tap < TAPS * decimation; tap++)
      narrowing.push_back(low_pass(double(tap - TAPS * decimation / 2), 1.0 / double(decimation), double(TAPS * decimation)));
  }

  // The noise figure of a stage whose noise adds to the board's.
  double stage_noise_figure_db = -100;

  // Output samples that `air_samples` more of the air are sure to give.
  int64_t yield(int64_t air_samples) const { return int64_t(double(air_samples - 1) / (1 + clock)) / decimation; }

  // Lets `count` samples' time pass, at a gain of so much above the receiver's least. With `outputs` null they are lost.
  void receive(int64_t count, Sample *const *outputs, double gain_db = 0) {
    if (decimation == 1 || !outputs) return pass(count * decimation, outputs, gain_db);
    // Such a receiver has one channel.
    fast.resize(narrowing.size() + size_t(count * decimation));
    Sample *const fresh = fast.data() + narrowing.size();
    pass(count * decimation, &fresh, gain_db);
    for (int64_t n = 0; n < count; n++) outputs[0][n] = std::inner_product(narrowing.begin(), narrowing.end(), &fast[size_t(n * decimation)], Sample());
    fast.erase(fast.begin(), fast.begin() + count * decimation);
  }

 private:
  static float amplitude(double db) { return float(std::pow(10, db / 20)); }

  static float low_pass(double x, double width, double length) {
    x += 1e-9;
    return float(std::sin(M_PI * x * width) / (M_PI * x) * std::pow(std::cos(M_PI * x / length), 2));
  }

  void pass(int64_t count, Sample *const *outputs, double gain_db) {
    if (!Air::is_real_time() && lane < 0) position = air.now;
    const double full_scale_dbm = levels.full_scale_dbm - gain_db, good_dbm = levels.full_scale_dbm - 30;
    const double arrives_dbm = (has_set_snr ? good_dbm : air.least_dbm - loss_db) + air.transmit_gain_db + (double(position - air.first_signal) >= step_at ? step_db : 0);
    // N0 = antennas / SNR on 52 of 64 subcarriers that share a power of 0.04.
    const double added_mw = has_set_snr ? (lane < 0 ? channels : senders) * 0.04 * 64 / 52 * power_of(good_dbm - snr_db) : 0;
    const double noise_mw = added_mw + rate * power_of(THERMAL_DBM_HZ) * (power_of(levels.noise_figure_db) + power_of(stage_noise_figure_db));
    hiss_size = float(std::sqrt(noise_mw / power_of(full_scale_dbm) + rate * power_of(levels.converter_dbfs_hz)));
    const double turns = (clock * centre_hz + (air.centre_hz > 0 ? air.centre_hz - centre_hz : 0)) / rate;
    const float path = std::abs(turns) < 0.5 ? amplitude(arrives_dbm - full_scale_dbm) : 0;
    if (std::exchange(last_turns, turns) != turns)
      for (int n = 0; n < BLOCK; n++) turning[n] = std::polar(1.0f, float(2 * M_PI * turns * n));
    if (doppler_hz > 0) fading.go_to(position - air.first_signal);
    for (int64_t first = 0; outputs && first < count; first += BLOCK) {
      const int length = int(std::min<int64_t>(BLOCK, count - first));
      const Sample turn = std::polar(path, float(2 * M_PI * std::fmod(phase + turns * double(first), 1)));
      for (int tx = 0; tx < senders; tx++) resample(tx, fraction + double(first) * (1 + clock), turn);
      for (int rx = 0; rx < channels; rx++) mix(rx + std::max(lane, 0), path, position + first, outputs[rx] + first, length);
      for (int tx = 0; tx < senders; tx++) std::copy_n(arrived[tx] + length, ECHO, arrived[tx]);
      if (doppler_hz > 0) fading.advance();
    }
    fraction += double(count) * (1 + clock);
    phase = std::fmod(phase + turns * double(count), 1);
    position += int64_t(fraction);
    if (Air::is_alive(air.transmitter)) air.met_at = position, Air::get().is_held = 0;
    if (lane >= 0) air.hearing.times[lane] = position, air.hearing.has_stopped[lane] = 0;
    air.now = lane < 0 ? position : air.hearing.least();
    fraction -= std::floor(fraction);
  }

  // One block from `offset` on. The clocks drift too little within it to matter.
  void resample(int tx, double offset, Sample turn) {
    const int64_t first = position + int64_t(offset) - TAPS, written = air.written_on(tx), place = first & (Air::RING - 1);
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
    static constexpr Sample BETWEEN_BOARDS[2][2] = {{{1.1f, 0}, {0.6f, 0.4f}}, {{0.7f, -0.3f}, {-0.3f, 1.0f}}};
    if (lane >= 0) return delay == 0 ? BETWEEN_BOARDS[rx][tx % 2] : 0;
    if (senders == 1) return delay == 0;
    if (tx == rx) return delay == 0 ? 1.2f : delay == ECHO ? 0.2f : 0;
    return delay == 0 && tx == (rx + 1) % senders ? Sample(0.3f, 0.4f) : 0;
  }

  void mix(int rx, float size, int64_t time, Sample *__restrict output, int length) {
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
      for (int n = 0; n < length; n++) leaked[n] = leak * size * beside.ring[rx][(sent + n) & (Air::RING - 1)];
    for (int n = 0; n < length; n++) {
      const Sample sum = wanted[n] + hiss_size * hiss[n] + leaked[n];
      output[n] = {std::min(std::max(sum.real() + 0.03f, -1.0f), 1.0f), std::min(std::max(sum.imag() - 0.02f, -1.0f), 1.0f)};
    }
  }

  const Levels levels;
  int channels, lane, senders;
  double rate, centre_hz;
  int64_t decimation;
  double clock, last_turns = 1e9, fraction = 0, phase;
  const bool has_set_snr = std::getenv("GCMB_AIR_SNR_DB");
  const double snr_db = environment("GCMB_AIR_SNR_DB", 0), loss_db = environment("GCMB_AIR_LOSS_DB", 35);
  float hiss_size = 0;
  const double doppler_hz = environment("GCMB_AIR_DOPPLER_HZ", 0);
  Fading fading;
  const double step_at = environment("GCMB_AIR_STEP_AT", 1e18), step_db = environment("GCMB_AIR_STEP_DB", 0);
  const float leak = std::getenv("GCMB_AIR_LEAK_DB") ? 1.3f * amplitude(environment("GCMB_AIR_LEAK_DB", 0)) : 0;
  const int dead = int(environment("GCMB_AIR_DEAD", -1));
  std::vector<std::array<float, TAPS>> bank;
  std::vector<float> narrowing;
  std::vector<Sample> noise, fast;
  Sample turning[BLOCK], arrived[Air::MAX_CHANNELS][ECHO + BLOCK] = {};
  std::mt19937 random{1};
};
