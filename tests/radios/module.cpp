// A SoapySDR module with the drivers of profiles.hpp. GCMB_BOARDS lists what is plugged in, as in "B210:31A B210:31B".
//
// Device arguments add faults. These take a count of samples:
//   receive:  overflow_at, jump_at (a timestamp jump and no error), drop_at (not even that), timeout_at, corrupt_at,
//             wild_at (one timestamp an hour out), jitter (of every timestamp)
//   transmit: underflow_at, freeze_at (the clock stops);  both: vanish_at, hang_at
// and these a 1: late_start, garbage_stamps, partial_writes, starts_dry (an underflow as the stream starts), no_reference,
// one_context, and gain_resets (starting the stream turns the gain up; with a 2, for good).
// chatty=1 writes to standard error as it receives, as UHD does.
// late_burst=N makes the N-th burst late, hang=find, open, close or stop names a call that never returns, and like=PRODUCT
// gives virtual_usrp another board's traits.
#include <SoapySDR/Registry.hpp>
#include <deque>
#include <optional>
#include <sstream>

#include "board.hpp"

namespace {
constexpr int64_t EPOCH_NS = 7'000'000'000;
// A B210's USB frames hold 2044 samples of one channel. With its FPGA's buffer, 16 of them make 3 ms at 2 x 10 MS/s.
constexpr int64_t FRAME_SAMPLES = 2044, FPGA_SAMPLES = 14000;

class VirtualRadio : public Board {
 public:
  using Board::Board;

  bool hasHardwareTime(const std::string &) const override { return has(TIMED) || has(CLOCK_FOLLOWS_READS) || has(CLOCK_IN_RESET); }
  long long getHardwareTime(const std::string &) const override {
    abort_if_unplugged();
    if (is_unplugged) throw std::runtime_error("usb tx4 submit failed: LIBUSB_ERROR_NO_DEVICE");
    if (!has(TIMED)) return has(CLOCK_FOLLOWS_READS) ? last_read_ns.load() : 0;
    if (is_frozen()) return EPOCH_NS;
    if (is_active[TX]) pass_unheard();
    // The air may wait for a busy machine, but a real clock never tells one time twice.
    return to_ns(clock_air().time(rate) + 2) + ++clock_reads % 16;
  }

  SoapySDR::Stream *setupStream(int side, const std::string &, const std::vector<size_t> &channels, const Kwargs &stream_args) override {
    open_stream(side, int(channels.size()));
    const int64_t frames = number(side == TX ? "num_send_frames" : "num_recv_frames", 16);
    queue[side] = has(AUTOMATIC_CLOCK) ? frames * FRAME_SAMPLES / streams[side] + FPGA_SAMPLES : profile.transmit_queue;
    if (stream_args.count("bufferLength")) queue[side] = std::stol(stream_args.at("bufferLength"));
    // Boards with RFNoC do not read it.
    drops_rest_of_burst |= profile.type != "x300" && profile.type != "n3xx" && stream_args.count("underflow_policy") && stream_args.at("underflow_policy") == "next_burst";
    log_event((side == TX ? "transmit queue " : "receive queue ") + std::to_string(double(queue[side]) / rate));
    return reinterpret_cast<SoapySDR::Stream *>(&streams[side]);
  }
  void closeStream(SoapySDR::Stream *stream) override { abort_if_unplugged(), log_event(side_of(stream) == RX ? "receive closed" : "transmit closed"); }
  size_t getStreamMTU(SoapySDR::Stream *stream) const override { return size_t(profile.mtu[side_of(stream)]); }

  int activateStream(SoapySDR::Stream *stream, int flags, long long time_ns, size_t) override {
    const int side = side_of(stream), is_timed = flags & SOAPY_SDR_HAS_TIME;
    if (polls_until_lock > 0) throw std::runtime_error("the oscillator has not locked");
    if (is_timed && (has(DONGLE) || !hasHardwareTime(""))) return SOAPY_SDR_NOT_SUPPORTED;
    if (number("gain_resets", 0)) spread(side, profile.overall[side].maximum());
    if (side == TX) {
      if (number("starts_dry", 0)) report(SOAPY_SDR_UNDERFLOW, 0);
      is_waiting_for_ever = in_burst = false;
      return air(TX).transmitter = getpid(), is_active[TX] = true, 0;
    }
    if (has(TIMED) && streams[RX] > 1 && !is_timed) throw std::runtime_error("several channels cannot start now");
    air(RX).receiver = getpid(), is_active[RX] = true;
    Levels levels = profile.levels;
    levels.full_scale_dbm += mismatch_db(RX), levels.noise_figure_db += mismatch_db(RX);
    channel.emplace(streams[RX], rate, centre_hz(RX), passed_hz(RX), levels);
    to_skip = is_timed && has(TIMED) ? to_samples(time_ns) - clock_air().time(rate) : 0;
    never_starts = is_timed && has(CLOCK_IN_RESET);
    started_late = to_skip < 0 || happens(late_start, 1);
    return 0;
  }

  int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
    hang("stop");
    is_active[side_of(stream)] = false;
    if (side_of(stream) == RX) return air(RX).receiver = 0;
    air(TX).transmitter = 0;
    if (!has_signal) return 0;
    log_event(!in_burst && air(TX).time(rate) + 4 >= (has(TIMED) && !is_frozen() ? position : signal_end) ? "ended with zeros" : "ended in the signal");
    log_event("peak " + std::to_string(peak) + "\nlead " + std::to_string(double(most_lead) / rate) + "\nodd writes " + std::to_string(odd_writes));
    return log_event("loudest " + std::to_string(loudest_db)), 0;
  }

  int readStream(SoapySDR::Stream *, void *const *buffers, size_t wanted, int &flags, long long &time_ns, long timeout_us) override {
    while (received >= hang_at) sleep(1);
    if (never_starts) return usleep(useconds_t(timeout_us)), SOAPY_SDR_TIMEOUT;
    if (started_late) return SOAPY_SDR_STREAM_ERROR;
    if ((is_unplugged = received >= vanish_at)) throw std::runtime_error("usb rx6 transfer status: LIBUSB_TRANSFER_NO_DEVICE");
    if (happens(timeout_at, received)) return time_ns = 0, SOAPY_SDR_TIMEOUT;
    if (happens(corrupt_at, received)) return to_skip = profile.mtu[RX], SOAPY_SDR_CORRUPTION;
    const int64_t backlog = Air::is_real_time() ? air(RX).time(rate) - channel->position - to_skip : 0;
    if (happens(overflow_at, received) || backlog > queue[RX]) return to_skip += backlog + int64_t(0.01 * rate), SOAPY_SDR_OVERFLOW;
    if (happens(jump_at, received)) to_skip = 7001;
    if (happens(drop_at, received)) hidden += to_skip = 7001;
    for (long waited = 0;;) {
      int64_t count = std::min({profile.mtu[RX], to_skip > 0 ? to_skip : int64_t(wanted)});
      if (Air::is_real_time()) air(RX).sleep_until(channel->position + count + 2, rate);
      else if (air(RX).slack() <= 0) count = 0;
      else if (Air::is_alive(air(RX).transmitter)) count = std::min(count, channel->yield(air(RX).written - air(RX).now));
      else if ((count = std::min(count, air(RX).lone_slack())) > 0 && has_met_transmitter_within(count)) continue;
      if (count <= 0) {
        if ((waited += 200) > timeout_us) return SOAPY_SDR_TIMEOUT;
        usleep(200);
      } else if (to_skip > 0) {
        channel->receive(count, nullptr), to_skip -= count, elapsed += count;
      } else {
        if (received == 0) log_state(RX);
        if (number("chatty", 0) && received / 100000 != (received + count) / 100000) fputs("[WARNING] [UHD] overrun\n", stderr);
        flags = SOAPY_SDR_HAS_TIME, time_ns = last_read_ns = stamp();
        channel->receive(count, reinterpret_cast<Sample *const *>(buffers), above_least(RX));
        return received += count, elapsed += count, int(count);
      }
    }
  }

  int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t offered, int &flags, long long time_ns, long timeout_us) override {
    while (sent >= hang_at) sleep(1);
    const bool is_stamped = flags & SOAPY_SDR_HAS_TIME;
    is_waiting_for_ever |= is_stamped && has(CLOCK_IN_RESET);
    if ((is_unplugged = sent >= vanish_at)) return abort_if_unplugged(), usleep(10000), SOAPY_SDR_TIMEOUT;
    const int64_t count = std::min(int64_t(offered), partial_writes ? 777 : 4 * profile.mtu[TX]);
    if (is_waiting_for_ever) return int(count);
    if (!await_room(count, timeout_us)) return SOAPY_SDR_TIMEOUT;
    odd_writes += count % profile.mtu[TX] != 0;
    const int64_t now = air(TX).time(rate);
    if (!in_burst) {
      if (!is_stamped && has(TIMED)) log_event("a burst without a time");
      position = is_stamped && has(TIMED) ? to_samples(time_ns) : std::max(air(TX).written.load(), now + profile.mtu[TX]);
      // A late write succeeds, and only the status tells.
      is_dropping = position < now || ++bursts == late_burst;
      if (is_dropping) report(SOAPY_SDR_TIME_ERROR, time_ns), position = std::max(position, now);
    } else if (position < now && !is_dropping) {
      report(SOAPY_SDR_UNDERFLOW, to_ns(position)), position = now, is_dropping = drops_rest_of_burst;
    }
    if (happens(underflow_at, sent)) report(SOAPY_SDR_UNDERFLOW, to_ns(position)), position += 3001;
    if (has(STUTTERS) && rate > 3e6 && sent / 50000 != (sent + count) / 50000) position += 300;
    inspect(reinterpret_cast<const float *const *>(buffers), count);
    bool is_in_step[Air::MAX_CHANNELS];
    for (int channel = 0; channel < streams[TX]; channel++) is_in_step[channel] = Board::is_in_step(channel);
    air(TX).transmit(position, streams[TX], count, [&, keep = is_dropping ? 0.0f : 1.0f](int channel, int64_t n) {
      return (is_in_step[channel] ? keep : 0) * static_cast<const Sample *>(buffers[channel])[n];
    });
    position += count, sent += count, most_lead = std::max(most_lead, position - now);
    in_burst = !(flags & SOAPY_SDR_END_BURST && count == int64_t(offered));
    if (!in_burst) report(0, to_ns(position));
    // A HackRF hears only whole buffers, so the silence after a burst must be on the air for time to reach the burst's end.
    if (!in_burst && environment("GCMB_HACKRF_ARRAY", 0)) air(TX).transmit(position + (1 << 18), streams[TX], 0, [](int, int64_t) { return Sample(); });
    return int(count);
  }

  int readStreamStatus(SoapySDR::Stream *, size_t &channels, int &flags, long long &time_ns, long) override {
    if (profile.driver == "plutosdr") return SOAPY_SDR_NOT_SUPPORTED;
    if (events.empty()) return SOAPY_SDR_TIMEOUT;
    const auto [code, time, channel] = events.front();
    events.pop_front();
    channels = size_t(1) << channel, flags = SOAPY_SDR_HAS_TIME | (code ? 0 : SOAPY_SDR_END_BURST), time_ns = time;
    return code;
  }

 private:
  static constexpr double NEVER = 1e18;

  // True once, when `count` reaches `when`.
  static bool happens(int64_t &when, int64_t count) { return count >= when && (when = int64_t(NEVER)); }
  // Each channel of a USRP tells of an event.
  void report(int code, int64_t time_ns) {
    for (int channel = 0; channel < (has(MUTE) ? 0 : has(TIMED) ? streams[TX] : 1); channel++) events.emplace_back(code, time_ns, channel);
  }
  Air &air(int side) const { return Air::get(centre_hz(side)); }
  // The clock is that of the air on which it transmits, if it does.
  Air &clock_air() const { return air(streams[TX] ? TX : RX); }
  int side_of(SoapySDR::Stream *stream) const { return int(reinterpret_cast<int *>(stream) - streams); }
  int64_t to_ns(int64_t samples) const { return EPOCH_NS + std::llround(double(samples) * 1e9 / rate); }
  int64_t to_samples(int64_t ns) const { return std::llround(double(ns - EPOCH_NS) * rate / 1e9); }
  bool is_frozen() const { return sent >= freeze_at; }

  // Lets `count` samples' time pass on the wall clock. A transmitter that came meanwhile has read the air's time, which must
  // then wait for what it writes.
  bool has_met_transmitter_within(int64_t count) const {
    usleep(useconds_t(1e6 * double(count) / rate));
    return Air::is_alive(air(RX).transmitter);
  }

  // With no receiver to move the air's time on, the transmitter does.
  void pass_unheard() const {
    Air &out = air(TX);
    if (Air::is_real_time() || Air::is_alive(out.receiver)) return;
    out.now = std::max(out.now.load(), std::min(out.written.load(), out.now + std::min({profile.mtu[TX], out.slack(), out.lone_slack()})));
  }

  int64_t stamp() {
    if (has(CLOCK_IN_RESET) || garbage_stamps) return int64_t(garbage());
    return to_ns(elapsed - hidden + int64_t(garbage() % uint64_t(jitter + 1))) + (happens(wild_at, received) ? 3600'000'000'000 : 0);
  }

  bool await_room(int64_t count, long timeout_us) {
    for (long waited = 0; in_burst && position + count - air(TX).time(rate) > queue[TX]; waited += 200) {
      if (waited > timeout_us) return false;
      usleep(200), pass_unheard();
    }
    return true;
  }

  void inspect(const float *const *buffers, int64_t count) {
    float most = 0;
    for (int channel = 0; channel < streams[TX]; channel++)
      for (int64_t part = 0; part < 2 * count; part++) most = std::max(most, std::abs(buffers[channel][part]));
    if (most == 0) return;
    if (!has_signal) log_state(TX), air(TX).note_signal(position);
    has_signal = true, peak = std::max(peak, most), signal_end = position + count;
    loudest_db = std::max(loudest_db, above_least(TX)), air(TX).transmit_gain_db = above_least(TX);
    air(TX).least_dbm = profile.levels.output_dbm - mismatch_db(TX), air(TX).centre_hz = centre_hz(TX);
  }

  int64_t queue[2] = {};
  const int64_t vanish_at = number("vanish_at", NEVER), hang_at = number("hang_at", NEVER);

  std::optional<Channel> channel;
  std::mt19937_64 garbage;
  int64_t overflow_at = number("overflow_at", NEVER), jump_at = number("jump_at", NEVER), drop_at = number("drop_at", NEVER);
  int64_t timeout_at = number("timeout_at", NEVER), corrupt_at = number("corrupt_at", NEVER), wild_at = number("wild_at", NEVER);
  int64_t late_start = number("late_start", NEVER), garbage_stamps = number("garbage_stamps", 0), jitter = number("jitter", 0);
  int64_t received = 0, elapsed = 0, hidden = 0, to_skip = 0;
  std::atomic<int64_t> last_read_ns{0};
  mutable std::atomic<int64_t> clock_reads{0};
  bool started_late = false, never_starts = false;

  std::deque<std::tuple<int, int64_t, int>> events;
  int64_t underflow_at = number("underflow_at", NEVER), freeze_at = number("freeze_at", NEVER);
  int64_t partial_writes = number("partial_writes", 0), late_burst = number("late_burst", 0);
  int64_t sent = 0, position = 0, signal_end = 0, bursts = 0, most_lead = 0, odd_writes = 0;
  bool in_burst = false, is_dropping = false, drops_rest_of_burst = false, is_waiting_for_ever = false, has_signal = false;
  float peak = 0;
  double loudest_db = 0;
};

const Profile &profile_of(const std::string &product) {
  for (const Profile &profile : profiles())
    if (profile.product == product) return profile;
  throw std::runtime_error("no board is a " + product);
}

// SoapySDR opens the first board that this returns, and shares one device among all who get the same result.
SoapySDR::KwargsList find(const Kwargs &args) {
  while (args.count("hang") && args.at("hang") == "find") sleep(1);
  if (args.at("driver") == "virtual_usrp") return {args};
  SoapySDR::KwargsList found;
  std::istringstream boards(std::getenv("GCMB_BOARDS") ? std::getenv("GCMB_BOARDS") : "");
  for (std::string product, address; std::getline(boards >> std::ws, product, ':') && boards >> address;) {
    const Profile &profile = profile_of(product);
    const std::string &key = args.count("addr0") ? "addr0" : profile.address_key;
    if (profile.driver != args.at("driver") || (args.count(key) && args.at(key) != address)) continue;
    // UHD numbers every key of combined boards.
    if (args.count("addr1")) found.push_back({{"serial0", address}, {"product0", product}, {"type0", profile.type}, {"type1", profile.type}});
    else found.push_back({{profile.address_key, address}, {"product", product}, {"type", profile.type}, {"name", profile.hardware_key}});
  }
  return found;
}

SoapySDR::Device *make(const Kwargs &args) {
  if (args.at("driver") == "virtual_usrp") return new VirtualRadio(profile_of(args.count("like") ? args.at("like") : "any"), args);
  const char *product = args.count("product0") ? "product0" : "product";
  if (!args.count(product)) throw std::runtime_error("no devices found");
  if (!args.count("type")) throw std::out_of_range("map::at");
  return new VirtualRadio(profile_of(args.at(product)), args);
}

SoapySDR::Registry registrations[] = {{"virtual_usrp", find, make, SOAPY_SDR_ABI_VERSION},
                                      {"uhd", find, make, SOAPY_SDR_ABI_VERSION},
                                      {"lime", find, make, SOAPY_SDR_ABI_VERSION},
                                      {"bladerf", find, make, SOAPY_SDR_ABI_VERSION},
                                      {"rtlsdr", find, make, SOAPY_SDR_ABI_VERSION},
                                      {"sdrplay", find, make, SOAPY_SDR_ABI_VERSION},
                                      {"plutosdr", find, make, SOAPY_SDR_ABI_VERSION}};
}  // namespace
