// A stand-in for libhackrf.so.0: two boards, joined by the air, under the real SoapySDR driver.
// GCMB_HACKRF_DROP_AT loses part of one receive buffer in silence: the one with that number since the gain last changed, so
// that the loss never falls into the search for the gain. GCMB_HACKRF_VANISH_AT ends the stream at that buffer.
// With GCMB_HACKRF_PRO=1 the boards are HackRF Pros, whose filter is always three quarters of the rate.
//
// With GCMB_HACKRF_ARRAY=1 there are four boards, and each end is two of them. They start at unrelated times, and the transmitters
// share a clock. At its buffer GCMB_HACKRF_DRY_AT the second transmitter runs dry for a while, and comes back with another phase.
// Only the second receiver loses samples.
#include <libhackrf/hackrf.h>

#include <SoapySDR/Device.hpp>
#include <cstring>
#include <filesystem>
#include <thread>

#include "channel.hpp"

namespace {
constexpr int BUFFER_SAMPLES = 131072, TRANSFERS = 4;
const bool IS_ARRAY = environment("GCMB_HACKRF_ARRAY", 0);
const int BOARDS = IS_ARRAY ? 4 : 2;
char serials[4][33] = {"0000000000000000000000000000aaa1", "0000000000000000000000000000bbb2", "0000000000000000000000000000ccc3",
                       "0000000000000000000000000000ddd4"};
bool is_pro() { return environment("GCMB_HACKRF_PRO", 0); }

// The driver serves stale data if a buffer comes while it copies another, which a busy machine must not bring about.
void wait_until_the_others_sleep() {
  for (int tries = 0; tries < 5000; tries++, usleep(500)) {
    int running = 0;
    std::error_code error;
    for (const auto &thread : std::filesystem::directory_iterator("/proc/self/task", error)) {
      std::string status;
      std::getline(std::ifstream(thread.path() / "stat"), status);
      running += status.find(") R ") != std::string::npos;
    }
    if (running <= 1) return;
  }
}
}  // namespace

struct hackrf_device {
  int board;
  double rate = 10e6, frequency = 0, filter = 1e9;
  std::atomic<uint32_t> lna_db{16}, vga_db{16}, txvga_db{0}, amplifier_db{0};
  std::atomic<bool> streaming{false};
  std::thread worker{};
  std::vector<int8_t> buffer = std::vector<int8_t>(2 * BUFFER_SAMPLES);

  void call(hackrf_sample_block_cb_fn callback, void *context) {
    hackrf_transfer transfer{this, reinterpret_cast<uint8_t *>(buffer.data()), 2 * BUFFER_SAMPLES, 2 * BUFFER_SAMPLES, context, context};
    callback(&transfer);
  }

  // Fills the buffer from the driver, and returns true for an underflow off the wall clock. A busy machine causes those by no fault
  // of gcmb's, so no time passes for them. Each queued buffer is marked first, to tell gcmb's own zeros from an underflow's.
  bool fill_or_stand_still(hackrf_sample_block_cb_fn callback, void *context) {
    if (Air::is_real_time()) return call(callback, context), false;
    // The driver scales samples to ±127, and 1 is its handle for the transmit stream.
    constexpr int8_t MARK = -128;
    const auto stream = reinterpret_cast<SoapySDR::Stream *>(1);
    const auto driver = static_cast<SoapySDR::Device *>(context);
    for (size_t slot = 0; slot < driver->getNumDirectAccessBuffers(stream); slot++) {
      void *queued;
      driver->getDirectAccessBufferAddrs(stream, slot, &queued);
      __sync_bool_compare_and_swap(static_cast<int8_t *>(queued), 0, MARK);
    }
    call(callback, context);
    const bool is_underflow = is_silent();
    if (buffer[0] == MARK) buffer[0] = 0;
    return is_underflow;
  }

  bool is_silent() const { return std::all_of(buffer.begin(), buffer.end(), [](int8_t part) { return part == 0; }); }

  void sleep_one_buffer() const { usleep(useconds_t(1e6 * BUFFER_SAMPLES / rate)); }

  void transmit(hackrf_sample_block_cb_fn callback, void *context) {
    Air &air = Air::get();
    air.transmitter = getpid();
    int64_t next = air.time(rate) + 1000;
    for (int buffers = 0; streaming;) {
      if (Air::is_real_time()) {
        // All four transfers are filled at once, and each again when it has gone out.
        air.sleep_until(next - (TRANSFERS - 1) * BUFFER_SAMPLES, rate);
      } else if (usleep(2000); air.written - air.now > 2 * BUFFER_SAMPLES) {
        if (Air::is_alive(air.receiver) || air.lone_slack() == 0) continue;
        sleep_one_buffer();
        if (!Air::is_alive(air.receiver)) air.now += BUFFER_SAMPLES;
        continue;
      }
      if (fill_or_stand_still(callback, context) || (buffers++ < TRANSFERS && !Air::is_real_time())) continue;
      int64_t start = air.written > air.now ? air.written.load() : air.now + BUFFER_SAMPLES + 12345;
      if (Air::is_real_time()) start = std::max(next, air.time(rate)), next = start + BUFFER_SAMPLES;
      if (!is_silent()) air.note_signal(start);
      air.least_dbm = HACKRF_LEVELS.output_dbm, air.transmit_gain_db = txvga_db + amplifier_db, air.centre_hz = frequency;
      air.transmit(start, 1, BUFFER_SAMPLES, [&](int, int64_t n) { return Sample(buffer[2 * n], buffer[2 * n + 1]) / 127.0f; });
    }
    air.transmitter = 0;
    log_event(is_silent() ? "ended with zeros" : "ended in the signal");
  }

  // As one board of two.
  void transmit_in_array(hackrf_sample_block_cb_fn callback, void *context) {
    Air &air = Air::get();
    const int lane = board % 2, dry_at = lane == 1 ? int(environment("GCMB_HACKRF_DRY_AT", -1)) : -1;
    air.transmitter = getpid();
    int64_t next = Air::is_real_time() ? air.time(rate) + 1000 : 0;
    Sample turn = 1.0f / 127;
    for (int buffers = 0, on_air = 0; streaming;) {
      if (Air::is_real_time()) {
        air.sleep_until(next - (TRANSFERS - 1) * BUFFER_SAMPLES, rate);
      } else if (usleep(2000); next - air.now > 3 * BUFFER_SAMPLES) {
        if (Air::is_alive(air.receiver) || air.lone_slack() == 0) continue;
        sleep_one_buffer();
        if (!Air::is_alive(air.receiver)) air.now = std::max<int64_t>(air.now, air.written - BUFFER_SAMPLES);
        continue;
      } else {
        wait_until_the_others_sleep();
      }
      if (fill_or_stand_still(callback, context) || (buffers++ < TRANSFERS && !Air::is_real_time())) continue;
      if (next == 0) {
        static std::atomic<int64_t> first_start{0};
        int64_t unset = 0;
        first_start.compare_exchange_strong(unset, air.now + BUFFER_SAMPLES + 12345);
        next = first_start + lane * 30011;
        // The air waits for the other board, which may start later on a busy machine.
        for (int64_t own : {0, 1}) air.sending.times[own].compare_exchange_strong(unset = 0, first_start);
      }
      if (on_air++ == dry_at) next += 40000, turn *= Sample(-0.6f, 0.8f);
      const int64_t start = Air::is_real_time() ? std::max(next, air.time(rate)) : next;
      next = start + BUFFER_SAMPLES;
      if (!is_silent()) air.note_signal(start);
      // The air has one gain, which is the first board's.
      if (lane == 0 || air.least_dbm == 0) air.transmit_gain_db = txvga_db + amplifier_db;
      air.least_dbm = HACKRF_LEVELS.output_dbm, air.centre_hz = frequency;
      const Sample own = turn * float(std::pow(10, (txvga_db + amplifier_db - air.transmit_gain_db) / 20));
      air.transmit_on(lane, start, BUFFER_SAMPLES, [&](int64_t n) { return Sample(buffer[2 * n], buffer[2 * n + 1]) * own; });
    }
    air.sending.has_stopped[lane] = 1;
    if (air.sending.least() == 0) air.transmitter = 0;
  }

  void receive(hackrf_sample_block_cb_fn callback, void *context) {
    Air &air = Air::get();
    const int lane = IS_ARRAY ? board % 2 : -1;
    air.receiver = getpid();
    Channel channel(1, rate, frequency, is_pro() ? 0.75 * rate : filter, HACKRF_LEVELS, lane);
    std::vector<Sample> samples(BUFFER_SAMPLES);
    int drop_at = lane == 0 ? -1 : int(environment("GCMB_HACKRF_DROP_AT", -1)), steady_buffers = 0;
    uint32_t last_gain_db = 0;
    for (int buffers = 0; streaming && buffers != environment("GCMB_HACKRF_VANISH_AT", -1); buffers++) {
      const uint32_t gain_db = lna_db + vga_db + amplifier_db;
      steady_buffers = std::exchange(last_gain_db, gain_db) == gain_db ? steady_buffers + 1 : 0;
      int64_t lost = steady_buffers == drop_at ? (drop_at = -1, 30000) : 0;
      if (Air::is_real_time()) {
        air.sleep_until(channel.position + lost + BUFFER_SAMPLES + 100, rate);
        lost += std::max<int64_t>(air.time(rate) - channel.position - TRANSFERS * BUFFER_SAMPLES, 0);
      } else {
        sleep_one_buffer();
        const auto must_wait = [&] { return Air::is_alive(air.transmitter) ? channel.yield(air.written - (lane < 0 ? air.now.load() : channel.position)) < BUFFER_SAMPLES + lost : air.lone_slack() == 0; };
        while (streaming && must_wait()) usleep(1000);
      }
      Sample *outputs[] = {samples.data()};
      channel.stage_noise_figure_db = MAX2839_NOISE_FIGURES_DB[lna_db / 8];
      channel.receive(lost, nullptr);
      channel.receive(BUFFER_SAMPLES, outputs, lna_db + vga_db + amplifier_db);
      const float *parts = reinterpret_cast<float *>(samples.data());
      int8_t *__restrict bytes = buffer.data();
      for (int n = 0; n < 2 * BUFFER_SAMPLES; n++) bytes[n] = int8_t(int(parts[n] * 127 + 128.5f) - 128);
      if (!Air::is_real_time()) wait_until_the_others_sleep();
      call(callback, context);
    }
    if (lane >= 0) air.hearing.has_stopped[lane] = 1;
    if (air.hearing.least() > 0) air.now = air.hearing.least();
    else air.receiver = 0;
  }

  int start(void (hackrf_device::*run)(hackrf_sample_block_cb_fn, void *), hackrf_sample_block_cb_fn callback, void *context) {
    stop();
    streaming = true;
    worker = std::thread(run, this, callback, context);
    return HACKRF_SUCCESS;
  }

  int stop() {
    streaming = false;
    if (worker.joinable()) worker.join();
    return HACKRF_SUCCESS;
  }
};

static int note(const char *setting, uint64_t value) {
  log_event(setting + (" " + std::to_string(value)));
  return HACKRF_SUCCESS;
}

extern "C" {
int hackrf_init() { return HACKRF_SUCCESS; }
int hackrf_exit() { return HACKRF_SUCCESS; }
const char *hackrf_error_name(hackrf_error) { return "virtual error"; }
const char *hackrf_board_id_name(hackrf_board_id) { return is_pro() ? "HackRF Pro" : "HackRF One"; }

hackrf_device_list_t *hackrf_device_list() {
  static char *names[] = {serials[0], serials[1], serials[2], serials[3]};
  static hackrf_device_list_t list{};
  list.serial_numbers = names, list.devicecount = BOARDS;
  return &list;
}
void hackrf_device_list_free(hackrf_device_list_t *) {}
int hackrf_device_list_open(hackrf_device_list_t *, int index, hackrf_device **device) {
  *device = new hackrf_device{index};
  return HACKRF_SUCCESS;
}
int hackrf_open_by_serial(const char *serial, hackrf_device **device) {
  log_event("opened");
  for (int board = 0; board < BOARDS; board++)
    if (!std::strcmp(serial, serials[board])) return hackrf_device_list_open(nullptr, board, device);
  return HACKRF_ERROR_NOT_FOUND;
}
int hackrf_close(hackrf_device *device) {
  if (device) device->stop();
  delete device;
  return HACKRF_SUCCESS;
}

int hackrf_board_id_read(hackrf_device *, uint8_t *id) { return *id = 2, HACKRF_SUCCESS; }
int hackrf_version_string_read(hackrf_device *, char *text, uint8_t) { return std::strcpy(text, "virtual"), HACKRF_SUCCESS; }
int hackrf_si5351c_read(hackrf_device *, uint16_t, uint16_t *value) { return *value = 0x51, HACKRF_SUCCESS; }
int hackrf_board_partid_serialno_read(hackrf_device *device, read_partid_serialno_t *numbers) {
  *numbers = {{1, 2}, {0, 0, 0, uint32_t(std::strtoul(serials[device->board], nullptr, 16))}};
  return HACKRF_SUCCESS;
}

uint32_t hackrf_compute_baseband_filter_bw(uint32_t hz) { return hz; }
uint32_t hackrf_compute_baseband_filter_bw_round_down_lt(uint32_t hz) { return hz * 3 / 4; }
int hackrf_set_baseband_filter_bandwidth(hackrf_device *device, uint32_t hz) { return device->filter = hz, note("filter", hz); }
int hackrf_set_sample_rate(hackrf_device *device, double rate) { return device->rate = rate, hackrf_set_baseband_filter_bandwidth(device, uint32_t(0.75 * rate)); }
int hackrf_set_freq(hackrf_device *device, uint64_t hz) { return device->frequency = double(hz), note("frequency", hz); }
int hackrf_set_amp_enable(hackrf_device *device, uint8_t on) { return device->amplifier_db = on ? 11 : 0, note("amplifier", on != 0); }
int hackrf_set_antenna_enable(hackrf_device *, uint8_t on) { return note("bias", on != 0); }
int hackrf_set_lna_gain(hackrf_device *device, uint32_t db) { return device->lna_db = db & ~7u, note("lna", db); }
int hackrf_set_vga_gain(hackrf_device *device, uint32_t db) { return device->vga_db = db & ~1u, note("vga", db); }
int hackrf_set_txvga_gain(hackrf_device *device, uint32_t db) { return device->txvga_db = db, note("txvga", db); }

int hackrf_start_rx(hackrf_device *device, hackrf_sample_block_cb_fn call, void *context) { return device->start(&hackrf_device::receive, call, context); }
int hackrf_start_tx(hackrf_device *device, hackrf_sample_block_cb_fn call, void *context) { return device->start(IS_ARRAY ? &hackrf_device::transmit_in_array : &hackrf_device::transmit, call, context); }
int hackrf_stop_rx(hackrf_device *device) { return device->stop(); }
int hackrf_stop_tx(hackrf_device *device) { return device->stop(); }
int hackrf_is_streaming(hackrf_device *device) { return device->streaming ? HACKRF_TRUE : HACKRF_ERROR_STREAMING_STOPPED; }
}
