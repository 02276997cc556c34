// A virtual board's settings. What it tells and what it does are kept apart, as they are in a real one.
#pragma once
#include <map>

#include "channel.hpp"
#include "profiles.hpp"

using SoapySDR::Kwargs;
constexpr int TX = SOAPY_SDR_TX, RX = SOAPY_SDR_RX;

class Board : public SoapySDR::Device {
 public:
  Board(const Profile &profile, const Kwargs &args) : profile(profile), args(args), clock(profile.master_clock) {
    hang("open"), log_event("opened");
    if (args.count("master_clock_rate")) clock = std::stod(args.at("master_clock_rate"));
    for (int side : {TX, RX}) {
      port[side] = profile.ports[side][0];
      // A board keeps the gain that its last user left.
      spread(side, profile.overall[side].maximum() - 10);
    }
    remembered_db = profile.overall[TX].maximum() - 10;
    if (has(UNMUTES)) spread(TX, -1e9);
  }
  ~Board() override { hang("close"), abort_if_unplugged(); }

  std::string getDriverKey() const override { return profile.type.empty() ? profile.driver : profile.type; }
  std::string getHardwareKey() const override { return profile.hardware_key; }
  Kwargs getHardwareInfo() const override {
    // Some versions of the PlutoSDR's driver keep one connection for the whole process.
    static const std::string first = text(profile.address_key);
    const std::string address = number("one_context", 0) ? first : text(args.count("serial0") ? "serial0" : profile.address_key);
    if (profile.driver == "lime") return {{profile.serial_key, "0x" + address.substr(address.find_first_not_of('0'))}};
    return {{profile.serial_key, profile.address_key == "uri" ? "1044" + address.substr(4) : address}};
  }
  size_t getNumChannels(int side) const override { return side == TX && has(DONGLE) ? 0 : size_t(number("channels", profile.channels * (1 + int(args.count("addr1"))))); }
  bool getFullDuplex(int, size_t) const override { return true; }

  Names listAntennas(int side, size_t) const override { return profile.ports[side]; }
  void setAntenna(int side, size_t, const std::string &name) override { port[side] = name; }
  std::string getAntenna(int side, size_t) const override { return port[side]; }

  bool hasGainMode(int side, size_t channel) const override {
    if (side == RX && args.count("addr1") && int(channel) >= profile.channels) throw std::out_of_range("vector::_M_range_check");
    return side == RX;
  }
  void setGainMode(int, size_t, bool automatic) override { is_agc_on = automatic; }
  Names listGains(int side, size_t) const override {
    Names names;
    for (const Stage &stage : profile.stages[side]) names.push_back(stage.name);
    return names;
  }
  SoapySDR::Range getGainRange(int side, size_t) const override { return profile.overall[side]; }
  SoapySDR::Range getGainRange(int side, size_t, const std::string &name) const override {
    for (const Stage &stage : profile.stages[side])
      if (stage.name == name) return stage.range;
    throw std::runtime_error("no such gain");
  }
  void setGain(int side, size_t, const std::string &name, double db) override {
    if (has(OVERALL_GAIN_ONLY)) throw std::runtime_error("LookupError: KeyError: Invalid gain name");
    if (!is_deaf(side)) stage_db[side][name] = db;
  }
  double getGain(int side, size_t, const std::string &name) const override { return stage_db[side].at(name); }
  void setGain(int side, size_t, double db) override {
    if (side == TX) remembered_db = db;
    if (!is_muted(side) && !is_deaf(side)) spread(side, db);
  }
  double getGain(int side, size_t) const override { return is_muted(side) ? remembered_db : profile.overall[side].minimum() + above_least(side); }

  Names listFrequencies(int, size_t) const override { return has(DONGLE) ? Names{"RF", "CORR"} : has(DIRECT) ? Names{"RF"} : Names{"RF", "BB"}; }
  SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{70e6, 6e9}}; }
  void setFrequency(int side, size_t, double hz, const Kwargs &tuning) override {
    const double offset = tuning.count("OFFSET") && !has(TUNES_IN_PARTS) ? std::stod(tuning.at("OFFSET")) : 0;
    oscillator[side] = hz + offset, digital[side] = has(TUNES_IN_PARTS) ? digital[side] : -offset, polls_until_lock = 3;
  }
  void setFrequency(int side, size_t, const std::string &name, double hz, const Kwargs &) override { (name == "RF" ? oscillator : digital)[side] = hz; }
  double getFrequency(int side, size_t channel) const override { return oscillator[side] + (has(TUNES_IN_PARTS) ? 0 : getFrequency(side, channel, "BB")); }
  double getFrequency(int side, size_t, const std::string &name) const override {
    const double room = clock > 0 ? clock / 2 : 1e9;
    return name == "RF" ? oscillator[side] : std::clamp(digital[side], -room, room);
  }
  Names listSensors(int, size_t) const override { return {"lo_locked"}; }
  std::string readSensor(int side, size_t, const std::string &) const override {
    const bool is_powered_down = has(SHARES_OSCILLATOR) && side == RX && oscillator[RX] == oscillator[TX];
    return abort_if_unplugged(), --polls_until_lock > 0 || is_powered_down ? "false" : "true";
  }
  Names listSensors() const override { return has(TIMED) ? Names{"ref_locked"} : Names{}; }
  std::string readSensor(const std::string &) const override { return clock_source == "external" && !number("no_reference", 0) ? "true" : "false"; }

  SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{clock / 512, clock > 0 ? clock : 61.44e6}}; }
  void setSampleRate(int side, size_t channel, double wanted) override {
    chain_rates[{side, channel}] = wanted;
    choose_clock();
    rate = clock > 0 ? clock / std::max(std::round(clock / wanted), 1.0) : wanted;
    chain_rates[{side, channel}] = rate;
  }
  double getSampleRate(int, size_t) const override { return rate; }
  SoapySDR::RangeList getBandwidthRange(int, size_t) const override { return {{200e3, 56e6}}; }
  void setBandwidth(int side, size_t, double hz) override { told_filter[side] = filter[side] = hz; }
  double getBandwidth(int side, size_t) const override { return told_filter[side]; }
  Names listClockSources() const override { return {"internal", "external", "gpsdo"}; }
  // There is no GPSDO, and as with a real driver only reading back tells.
  void setClockSource(const std::string &source) override { clock_source = source == "gpsdo" ? clock_source : source; }
  std::string getClockSource() const override { return clock_source; }
  Names listTimeSources() const override { return {"none", "external"}; }
  void setTimeSource(const std::string &source) override { time_source = source; }
  std::string getTimeSource() const override { return time_source; }

 protected:
  bool has(Trait trait) const { return profile.traits & trait; }
  std::string text(const std::string &key) const { return args.count(key) ? args.at(key) : ""; }
  int64_t number(const std::string &key, double otherwise) const { return int64_t(args.count(key) ? std::stod(args.at(key)) : otherwise); }
  void hang(const char *call) const {
    while (text("hang") == call) sleep(1);
  }

  void open_stream(int side, int count) {
    streams[side] = count;
    if (streams[TX] + streams[RX] == 3 && streams[TX] && streams[RX]) throw std::runtime_error("2 and 1 channels do not mix");
    choose_clock();
    if (has(AUTOMATIC_CLOCK) && clock * count > 61.44e6) throw std::runtime_error("the master clock rate exceeds the most for two channels");
    if (side == TX && has(UNMUTES)) spread(TX, remembered_db);
  }

  // UHD's USB transport throws from a destructor then, in any control call or write.
  void abort_if_unplugged() const {
    if (is_unplugged && has(AUTOMATIC_CLOCK)) fputs("usb tx4 submit failed: LIBUSB_ERROR_NO_DEVICE\n", stderr), std::terminate();
  }

  // Where its band really lies, and how much of that the filter passes on both sides.
  double centre_hz(int side) const { return oscillator[side] + (has(DONGLE) ? 0 : getFrequency(side, 0, "BB")); }
  double passed_hz(int side) const {
    return (has(AUTOMATIC_CLOCK) ? std::min(filter[side], clock) : filter[side]) - 2 * std::abs(oscillator[side] - centre_hz(side));
  }

  double mismatch_db(int side) const {
    const bool is_low = port[side] == "LNAL" || port[side] == "BAND1", is_high = port[side] == "LNAH" || port[side] == "BAND2";
    return (centre_hz(side) > 1.95e9 ? is_low : is_high) ? MISMATCH_DB : 0;
  }

  // UHD sets combined boards to one time only as it opens them, and only if it is then given both sources.
  bool is_in_step(int channel) const {
    return !args.count("addr1") || channel < profile.channels || (text("clock_source") == "external" && text("time_source") == "external");
  }

  // The gain that the signal really meets.
  double above_least(int side) const {
    // A state of RFGR is about 6 dB.
    if (has(REDUCES)) return 59 - stage_db[side].at("IFGR") - 6 * stage_db[side].at("RFGR");
    double sum = has(OVERALL_GAIN_ONLY) ? overall_db[side] : 0;
    for (const Stage &stage : profile.stages[side]) sum += stage_db[side].at(stage.name) - stage.range.minimum();
    return sum;
  }

  void spread(int side, double db) {
    double left = overall_db[side] = std::max(db - profile.overall[side].minimum(), 0.0);
    for (const Stage &stage : profile.stages[side]) {
      const double part = std::min(left, stage.range.maximum() - stage.range.minimum());
      stage_db[side][stage.name] = stage.range.minimum() + part, left -= part;
    }
  }

  // How it is really set, when the first signal passes.
  void log_state(int side) const {
    const std::string name = side == TX ? "transmit " : "receive ";
    log_event(name + "board " + text(profile.address_key) + "\n" + name + "gain " + std::to_string(above_least(side)));
    log_event(name + "filter " + std::to_string(filter[side]) + "\n" + name + "offset " + std::to_string(oscillator[side] - centre_hz(side)));
    if (port[side] == "NONE" || mismatch_db(side) > 0 || (side == RX && is_agc_on)) log_event("a port or the radio's own AGC was left as it came");
  }

  const Profile profile;
  const Kwargs args;
  double rate = 1e6;
  int streams[2] = {};
  bool is_active[2] = {};
  std::atomic<bool> is_unplugged{false};
  mutable int polls_until_lock = 0;

 private:
  bool is_muted(int side) const { return side == TX && has(UNMUTES) && !streams[TX]; }
  bool is_deaf(int side) const { return is_active[side] && number("gain_resets", 0) == 2; }

  // The largest power of two times the chains' common multiple that fits, but never twice that. Without one, it stays.
  void choose_clock() {
    if (!has(AUTOMATIC_CLOCK) || args.count("master_clock_rate")) return;
    const double most = 61.44e6 / std::max({streams[TX], streams[RX], 1});
    int64_t common = 1;
    for (const auto &[chain, chain_rate] : chain_rates) common = std::lcm(common, std::llround(chain_rate));
    const double wanted = double(common);
    if (common == 1 || wanted > most) return;
    double multiple = 1;
    while (2 * multiple * wanted <= most) multiple *= 2;
    const double chosen = wanted * (multiple == 2 ? 1 : multiple);
    if (chosen != clock) filter[TX] = filter[RX] = clock = chosen;
  }

  double clock, remembered_db, overall_db[2] = {}, oscillator[2] = {}, digital[2] = {}, filter[2] = {}, told_filter[2] = {};
  std::map<std::string, double> stage_db[2];
  std::map<std::pair<int, size_t>, double> chain_rates;
  std::string port[2], clock_source = args.count("clock_source") ? text("clock_source") : "internal";
  std::string time_source = args.count("time_source") ? text("time_source") : "none";
  bool is_agc_on = true;
};
