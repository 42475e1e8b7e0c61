// The SoapySDR module "isac_hil". It passes each call to a virtual radio on loopback, whose protocol daemon.py gives.
// The transmitter's queue is kept here, so that it runs dry only when its own host is late.
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <unistd.h>

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <atomic>
#include <chrono>
#include <complex>
#include <cstring>
#include <memory>
#include <mutex>
#include <sstream>
#include <stdexcept>
#include <thread>
#include <utility>

namespace {

using Sample = std::complex<float>;
using SoapySDR::Kwargs;
using SoapySDR::Stream;

constexpr size_t MTU = 8192;   // Samples in one read or write at most: between a bladeRF's and a LimeSDR's largest.
constexpr double FED_S = 0.08; // Between two signs of life from a transmitter's host.
constexpr int ANSWER_S = 2;    // Before the radio counts as lost. A judgement: longer than the driver waits.
constexpr long ABANDON_US = 200000; // How long closing waits for a block that was asked for.

double now_s() { return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count(); }

class Wire {
  public:
    explicit Wire(int port) : socket_(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
        const sockaddr_in address{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}};
        const timeval patience{ANSWER_S, 0};
        const int on = 1;
        setsockopt(socket_, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        for (int side : {SO_RCVTIMEO, SO_SNDTIMEO}) setsockopt(socket_, SOL_SOCKET, side, &patience, sizeof patience);
        if (connect(socket_, reinterpret_cast<const sockaddr *>(&address), sizeof address)) {
            close(socket_);
            throw std::runtime_error("no virtual radio answers at that port");
        }
    }
    Wire(const Wire &) = delete;
    ~Wire() { close(socket_); }

    void put(const void *data, size_t size) {
        move(size, [&](size_t done) { return send(socket_, (const char *)data + done, size - done, MSG_NOSIGNAL); });
    }
    void get(void *data, size_t size) {
        move(size, [&](size_t done) { return recv(socket_, (char *)data + done, size - done, 0); });
    }
    bool ready(long timeout_us) {
        pollfd watched{socket_, POLLIN, 0};
        return poll(&watched, 1, timeout_us / 1000) > 0;
    }
    template <class... Words> void tell(const Words &...words) {
        std::ostringstream line;
        line.precision(17);
        ((line << words << ' '), ...) << '\n';
        put(line.str().data(), line.str().size());
    }
    std::string answer() {
        std::string line;
        for (char letter; get(&letter, 1), letter != '\n';) line += letter;
        if (line[0] == '!') throw std::runtime_error(line.substr(1));
        return line;
    }
    template <class... Words> std::string ask(const Words &...words) {
        const std::lock_guard<std::mutex> turn(mutex_);
        tell(words...);
        return answer();
    }

  private:
    template <class Step> void move(size_t size, Step step) {
        for (size_t done = 0; done < size;) {
            const ssize_t moved = broken_ ? 0 : step(done);
            if (moved < 0 && errno == EINTR) continue;
            if ((broken_ = moved <= 0)) throw std::runtime_error("the link to the radio broke");
            done += moved;
        }
    }

    int socket_;
    bool broken_ = false;
    std::mutex mutex_;
};

// A stream. `samples` holds the block that is being read, or the waveform that is being repeated, channel by channel.
struct Flow {
    Flow(int port, int direction, size_t channels) : wire(port), direction(direction), channels(channels) {}

    size_t length() const { return samples.size() / channels; }
    Sample *at(size_t channel) { return samples.data() + channel * length() + done; }

    Wire wire;
    int direction;
    size_t channels, done = 0;
    std::vector<Sample> samples;
    double rate_hz = 0, queue_s = 0, drains_s = 0, told_s = 0;
    long long start_ns = 0;
    bool asked = false, in_burst = false, ran_dry = false, reports_underruns = true;
};

std::vector<std::string> split(const std::string &line, char separator = ' ') {
    std::istringstream text(line);
    std::vector<std::string> words;
    for (std::string word; std::getline(text, word, separator);) words.push_back(word);
    return words;
}

Flow &flow_of(Stream *stream) { return *reinterpret_cast<Flow *>(stream); }

class VirtualRadio : public SoapySDR::Device {
  public:
    explicit VirtualRadio(int port) : port_(port), wire_(port), channels_(std::stoul(wire_.ask("open"))) {}

    std::string getDriverKey() const override { return split(wire_.ask("keys")).at(0); }
    std::string getHardwareKey() const override { return split(wire_.ask("keys")).at(1) + " (virtual)"; }
    Kwargs getHardwareInfo() const override {
        const auto words = split(wire_.ask("facts"), '\t');
        Kwargs facts;
        for (size_t n = 0; n + 1 < words.size(); n += 2) facts[words[n]] = words[n + 1];
        return facts;
    }
    size_t getNumChannels(int) const override { return channels_; }
    std::vector<std::string> listClockSources() const override { return split(wire_.ask("clocks")); }
    void setClockSource(const std::string &source) override { wire_.ask("clock", source); }
    std::string getClockSource() const override { return wire_.ask("clock"); }
    bool hasHardwareTime(const std::string &) const override { return true; }
    long long getHardwareTime(const std::string &) const override {
        const long long time_ns = std::stoll(wire_.ask("time"));
        steady_ahead_s_ = now_s() - time_ns / 1e9;
        return time_ns;
    }

    std::vector<std::string> listAntennas(int side, size_t) const override {
        return split(wire_.ask("antennas", side));
    }
    std::string getAntenna(int side, size_t n) const override { return wire_.ask("antenna", side, n); }
    void setAntenna(int side, size_t n, const std::string &name) override { wire_.ask("antenna", side, n, name); }
    void setIQBalanceMode(int side, size_t n, bool on) override { set("iq_tracking", side, n, on); }
    bool hasGainMode(int side, size_t) const override { return side == SOAPY_SDR_RX; }
    void setGainMode(int side, size_t n, bool on) override { set("agc", side, n, on); }
    bool getGainMode(int side, size_t n) const override { return get("agc", side, n); }
    void setGain(int side, size_t n, double db) override { set("gain", side, n, db); }
    double getGain(int side, size_t n) const override { return get("gain", side, n); }
    SoapySDR::Range getGainRange(int side, size_t) const override { return range("gain", side); }
    void setFrequency(int side, size_t n, double hz, const Kwargs &) override { set("frequency", side, n, hz); }
    void setFrequency(int side, size_t n, const std::string &component, double hz, const Kwargs &) override {
        if (component != "RF") throw std::runtime_error("its only component is RF");
        set("oscillator", side, n, hz);
    }
    double getFrequency(int side, size_t n) const override { return get("frequency", side, n); }
    SoapySDR::RangeList getFrequencyRange(int side, size_t) const override { return {range("frequency", side)}; }
    void setSampleRate(int side, size_t n, double hz) override { set("rate", side, n, hz); }
    double getSampleRate(int side, size_t n) const override { return get("rate", side, n); }
    SoapySDR::RangeList getSampleRateRange(int side, size_t) const override { return {range("rate", side)}; }
    void setBandwidth(int side, size_t n, double hz) override { set("bandwidth", side, n, hz); }
    double getBandwidth(int side, size_t n) const override { return get("bandwidth", side, n); }
    SoapySDR::RangeList getBandwidthRange(int side, size_t) const override { return {range("bandwidth", side)}; }

    std::vector<std::string> getStreamFormats(int, size_t) const override { return {"CF32"}; }
    size_t getStreamMTU(Stream *) const override { return MTU; }

    Stream *setupStream(int side, const std::string &format, const std::vector<size_t> &channels,
                        const Kwargs &arguments) override {
        for (size_t n = 0; n < channels.size(); n++)
            if (channels[n] != n) throw std::runtime_error("a stream takes the first channels, in order");
        if (format != "CF32") throw std::runtime_error("a stream's format must be CF32");
        auto flow = std::make_unique<Flow>(port_, side, std::max<size_t>(channels.size(), 1));
        std::string settings;
        for (const auto &[key, value] : arguments) settings += key + '=' + value + ' ';
        std::istringstream answer(flow->wire.ask("setup", side, flow->channels, settings));
        answer >> flow->rate_hz >> flow->queue_s >> flow->reports_underruns;
        return reinterpret_cast<Stream *>(flow.release());
    }

    void closeStream(Stream *stream) override {
        const std::unique_ptr<Flow> flow(&flow_of(stream));
        if (flow->asked && !flow->wire.ready(ABANDON_US)) return;
        if (flow->asked) fetch(*flow);
        flow->wire.tell("close");
        while (flow->wire.answer() != "closed") continue;
    }

    int activateStream(Stream *stream, int flags, long long time_ns, size_t count) override {
        Flow &flow = flow_of(stream);
        if (flow.direction == SOAPY_SDR_TX) return 0;
        if (flow.asked) fetch(flow);
        flow.done = flow.length();
        return std::stoi(flow.wire.ask("activate", flags & SOAPY_SDR_HAS_TIME ? time_ns : -1, count));
    }

    int deactivateStream(Stream *, int, long long) override { return 0; }

    int readStream(Stream *stream, void *const *buffers, size_t count, int &flags, long long &time_ns,
                   long timeout_us) override {
        Flow &flow = flow_of(stream);
        if (flow.done == flow.length()) {
            if (!flow.asked) flow.wire.tell("read");
            flow.asked = true;
            if (!flow.wire.ready(timeout_us)) return SOAPY_SDR_TIMEOUT;
            if (const int error = fetch(flow)) return error;
        }
        count = std::min({count, MTU, flow.length() - flow.done});
        for (size_t n = 0; n < flow.channels; n++) std::memcpy(buffers[n], flow.at(n), count * sizeof(Sample));
        flags = SOAPY_SDR_HAS_TIME;
        time_ns = flow.start_ns < 0 ? 0 : flow.start_ns + std::llround(1e9 * flow.done / flow.rate_hz);
        flow.done += count;
        return count;
    }

    // The simulated world takes only waveforms that repeat. So whatever is offered counts as one period of a new
    // waveform, unless it is the rest of the present one.
    int writeStream(Stream *stream, const void *const *buffers, size_t count, int &flags, long long time_ns,
                    long timeout_us) override {
        Flow &flow = flow_of(stream);
        if (!count) {
            if (flags & SOAPY_SDR_END_BURST) flow.in_burst = false;
            return SOAPY_SDR_TIMEOUT;
        }
        const size_t taken = std::min(count, MTU), compared = flow.done ? taken : count;
        const double full_s = flow.drains_s - flow.queue_s - now_s(), timeout_s = 1e-6 * timeout_us;
        std::this_thread::sleep_for(std::chrono::duration<double>(std::min(full_s, timeout_s)));
        if (full_s > timeout_s) return SOAPY_SDR_TIMEOUT;
        const double t_s = now_s(), queued_s = flow.drains_s - t_s;
        if (!std::exchange(flow.in_burst, true)) {
            const bool timed = flags & SOAPY_SDR_HAS_TIME;
            flow.wire.tell("burst", std::max(queued_s, 0.0), timed ? time_ns : -1);
            if (timed) flow.drains_s = std::max(flow.drains_s, time_ns / 1e9 + steady_ahead_s_);
        } else if (queued_s < 0) {
            flow.ran_dry = flow.reports_underruns;
            flow.wire.tell("gap", -queued_s);
        }
        bool same = count == flow.length() - flow.done;
        for (size_t n = 0; same && n < flow.channels; n++)
            same = !std::memcmp(buffers[n], flow.at(n), compared * sizeof(Sample));
        if (!same) {
            flow.samples.resize(flow.channels * count);
            flow.done = 0;
            for (size_t n = 0; n < flow.channels; n++) std::memcpy(flow.at(n), buffers[n], count * sizeof(Sample));
            flow.wire.tell("play", count, std::max(queued_s, 0.0));
            flow.wire.put(flow.samples.data(), flow.samples.size() * sizeof(Sample));
        } else if (t_s - flow.told_s > FED_S) {
            flow.told_s = t_s;
            flow.wire.tell("fed");
        }
        flow.drains_s = std::max(flow.drains_s, t_s) + taken / flow.rate_hz;
        flow.done = (flow.done + taken) % flow.length();
        return taken;
    }

    int readStreamStatus(Stream *stream, size_t &, int &, long long &, long timeout_us) override {
        Flow &flow = flow_of(stream);
        if (flow.direction == SOAPY_SDR_RX) return SOAPY_SDR_NOT_SUPPORTED;
        if (std::exchange(flow.ran_dry, false)) return SOAPY_SDR_UNDERFLOW;
        return flow.wire.ready(timeout_us) ? std::stoi(flow.wire.answer()) : SOAPY_SDR_TIMEOUT;
    }

  private:
    double get(const char *name, int side, size_t n) const { return std::stod(wire_.ask("get", name, side, n)); }
    void set(const char *name, int side, size_t n, double value) { wire_.ask("set", name, side, n, value); }

    SoapySDR::Range range(const char *name, int side) const {
        double low, high, step;
        std::istringstream(wire_.ask("range", name, side)) >> low >> high >> step;
        return {low, high, step};
    }

    // Takes the block that was asked for. Gives an error code, or 0.
    static int fetch(Flow &flow) {
        long long count = 0;
        std::istringstream(flow.wire.answer()) >> count >> flow.start_ns;
        flow.samples.resize(flow.channels * std::max(count, 0LL));
        flow.wire.get(flow.samples.data(), flow.samples.size() * sizeof(Sample));
        flow.asked = flow.done = 0;
        return std::min(count, 0LL);
    }

    int port_;
    mutable Wire wire_;
    size_t channels_;
    mutable std::atomic<double> steady_ahead_s_{0}; // This host's clock less the radio's, when that was last read.
};

SoapySDR::KwargsList find(const Kwargs &arguments) {
    if (!arguments.count("port")) return {};
    return {{{"port", arguments.at("port")}}};
}

SoapySDR::Device *make(const Kwargs &arguments) {
    const int port = arguments.count("port") ? std::atoi(arguments.at("port").c_str()) : 0;
    if (port < 1 || port > 65535) throw std::runtime_error("give the port that `hil emulate` prints");
    return new VirtualRadio(port);
}

const SoapySDR::Registry registration("isac_hil", find, make, SOAPY_SDR_ABI_VERSION);

} // namespace
