// An awkward radio behind the real libSoapySDR, with TX looped to RX through a file that programs can share.
//
//     mkdir -p plug && g++ -std=c++17 -O2 -shared -fPIC tools/soapy_emulator.cpp -o plug/libemulator.so -lSoapySDR
//     SOAPY_SDR_PLUGIN_PATH=plug sdr-link loopback --radio usrp-b200 --address driver=emulator,type=b200,air=air.bin
//
// It stands in for a driver, so it shows only what it was told. Each type has the habits that were seen in the real
// UHD, or read in that driver's source.
//
// Arguments:
//     type=T     b200, usrp2, hackrf or lime. Otherwise a radio of no known make, with a 100 MHz clock.
//     air=FILE   what has been sent. A receiver hears what is added while its stream is active.
//     log=FILE   gains a line for each event
//     serial=S   any but 31A2B3C matches nothing
//     fault=F    overflow or underflow (once), lossy (overflows without end), vanish (calls throw, or as on a B200,
//                abort), hang (calls time out), deaf (bursts are taken and never sent), unlocked, no_status
//     after=N    the fault starts once N samples have passed

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <complex>
#include <fstream>
#include <map>
#include <mutex>
#include <numeric>
#include <random>
#include <stdexcept>
#include <thread>
#include <utility>

namespace {

using Sample = std::complex<float>;
using SoapySDR::Kwargs;

constexpr int TX = SOAPY_SDR_TX, RX = SOAPY_SDR_RX;
constexpr double CARRIER_PPM = 20, GIGABIT_RATE = 25e6, FASTEST_B200_CLOCK_HZ = 61.44e6;
constexpr float NOISE_RMS = 5e-5f;  // of I and of Q, at an RX gain of 0 dB
constexpr size_t STALE_SAMPLES = 100000;  // that a USRP still has on their way when it is stopped

struct Model {
    double clock_hz;  // at boot; 0 if the rate is no fraction of one
    SoapySDR::Range rates, carriers_hz, filters_hz, tx_gains_db, rx_gains_db;
    double loss_db;   // such that the built-in config's gains give a good level
    size_t mtu, most_moved;
};

const std::map<std::string, Model> MODELS = {
    {"", {100e6, {100e6 / 512, 50e6}, {70e6, 6e9}, {2e5, 40e6}, {0, 89.75}, {0, 76}, 107, 1024, 363}},
    {"b200", {16e6, {}, {50e6, 6e9}, {2e5, 56e6}, {0, 89.75}, {0, 76}, 107, 2044, 8000}},
    {"usrp2", {100e6, {100e6 / 512, 50e6}, {400e6, 4.4e9}, {40e6, 40e6}, {0, 31.5}, {0, 38}, 27, 363, 8000}},
    {"hackrf", {0, {1e6, 20e6}, {0, 7.25e9}, {1.75e6, 28e6}, {0, 61}, {0, 116}, 56, 131072, 131072}},
    {"lime", {0, {1e5, 65e6}, {1e5, 3.8e9}, {5e6, 130e6}, {-12, 64}, {-12, 61}, 72, 1020, 8000}},
};

float amplitude(double gain_db) { return std::pow(10.0, gain_db / 20); }
double clamp(double value, const SoapySDR::Range &range) { return std::clamp(value, range.minimum(), range.maximum()); }

class Emulator : public SoapySDR::Device {
public:
    explicit Emulator(Kwargs arguments)
        : type_(arguments["type"]), air_(arguments["air"]), log_(arguments["log"]), fault_(arguments["fault"]),
          model_(MODELS.at(type_)), clock_hz_(model_.clock_hz) {
        if (arguments.count("serial") && arguments["serial"] != "31A2B3C")
            throw std::runtime_error("LookupError: KeyError: No devices found for -----> Device Address:");
        if (air_.empty() || !std::ofstream(air_, std::ios::app)) throw std::runtime_error("no device answers");
        if (arguments.count("after")) fault_after_ = std::stoul(arguments["after"]);
        has_few_frames_ = type_ == "b200" && !arguments.count("num_recv_frames");
        SoapySDR::log(SOAPY_SDR_INFO, "Opening an emulated radio...");
        for (int n = 0; n < 2 * (type_ == "usrp2"); ++n)
            SoapySDR::log(SOAPY_SDR_WARNING, "The recv buffer could not be resized sufficiently.\nTarget sock buff size");
        note("made");
    }
    ~Emulator() override { note("unmade"); }

    std::string getDriverKey() const override { return type_; }
    size_t getNumChannels(int) const override { return 1; }
    bool getFullDuplex(int, size_t) const override { return type_ != "hackrf"; }
    long long getHardwareTime(const std::string &) const override { return submit(), 0; }

    double getMasterClockRate() const override { return clock_hz_; }
    void setMasterClockRate(double hz) override {
        if (type_ == "b200" && hz > FASTEST_B200_CLOCK_HZ) throw std::runtime_error("exceeds maximum possible rate");
        if (type_ == "b200") clock_hz_ = hz;
    }

    // As UHD does, these round or clamp without complaint.
    void setSampleRate(int side, size_t, double rate) override {
        rate = clamp(rate, getSampleRateRange(side, 0)[0]);
        rate_[side] = clock_hz_ ? clock_hz_ / std::round(clock_hz_ / rate) : rate;
    }
    void setBandwidth(int side, size_t, double hz) override {
        if (type_ == "lime" && hz != clamp(hz, model_.filters_hz)) throw std::runtime_error("setBandwidth() failed");
        bandwidth_[side] = clamp(hz, model_.filters_hz);
    }
    void setFrequency(int side, size_t, double hz, const Kwargs &arguments) override {
        frequency_[side] = clamp(hz, getFrequencyRange(side, 0)[0]);
        if (arguments.count("OFFSET")) note("offset " + arguments.at("OFFSET"));
    }
    void setGain(int side, size_t, double gain_db) override {
        submit();
        gain_[side] = clamp(gain_db, getGainRange(side, 0));
        note(name(side) + " gain " + std::to_string(std::lround(gain_[side])));
    }
    void setAntenna(int side, size_t, const std::string &port) override { antenna_[side] = port; }

    double getSampleRate(int side, size_t) const override { return rate_[side]; }
    double getBandwidth(int side, size_t) const override { return bandwidth_[side]; }
    double getFrequency(int side, size_t) const override { return frequency_[side]; }
    double getGain(int side, size_t) const override { return gain_[side]; }
    std::string getAntenna(int side, size_t) const override { return antenna_[side]; }

    SoapySDR::RangeList getSampleRateRange(int, size_t) const override {
        return {type_ == "b200" ? SoapySDR::Range(clock_hz_ / 512, clock_hz_) : model_.rates};  // of the present clock
    }
    SoapySDR::RangeList getFrequencyRange(int side, size_t) const override {
        const double shift_hz = is_usrp() * std::min(bandwidth_[side], clock_hz_) / 2;
        return {{model_.carriers_hz.minimum() - shift_hz, model_.carriers_hz.maximum() + shift_hz}};
    }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override { return {model_.filters_hz}; }
    SoapySDR::Range getGainRange(int side, size_t) const override {
        return side == TX ? model_.tx_gains_db : model_.rx_gains_db;
    }
    std::vector<std::string> listFrequencies(int, size_t) const override {
        if (type_ == "hackrf") return {"RF"};
        return {"RF", "BB"};
    }
    std::vector<std::string> listAntennas(int side, size_t) const override {
        if (type_ == "lime" && side == TX) return {"NONE", "BAND1", "BAND2"};
        if (type_ == "lime") return {"NONE", "LNAH", "LNAL", "LNAW"};
        if (side == TX || type_ == "hackrf") return {"TX/RX"};
        return {"TX/RX", "RX2"};
    }
    std::vector<std::string> listSensors(int, size_t) const override { return {"lo_locked"}; }
    std::string readSensor(int, size_t, const std::string &) const override {
        return ++lock_polls_ % 3 || suffers("unlocked") ? "false" : "true";
    }

    SoapySDR::Stream *setupStream(
        int side, const std::string &format, const std::vector<size_t> &, const Kwargs &arguments) override {
        if (format != "CF32") throw std::runtime_error("only CF32 is emulated");
        is_sc8_[side] = arguments.count("WIRE") && arguments.at("WIRE") == "sc8";
        if (is_sc8_[side]) note(name(side) + " wire sc8");
        return reinterpret_cast<SoapySDR::Stream *>(&sides_[side]);
    }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return model_.mtu; }
    void closeStream(SoapySDR::Stream *stream) override {
        if (type_ == "b200") submit();
        note(name(side_of(stream)) + " closed");
    }
    int activateStream(SoapySDR::Stream *stream, int, long long, size_t) override {
        if (side_of(stream) == RX) heard_ = std::ifstream(air_, std::ios::binary | std::ios::ate), is_receiving_ = true;
        note(name(side_of(stream)) + " active");
        return 0;
    }
    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        if (side_of(stream) == RX) submit(), is_receiving_ = false, stale_ = is_usrp() * STALE_SAMPLES;
        else burst_.clear();
        note(name(side_of(stream)) + " idle");
        return 0;
    }

    int writeStream(
        SoapySDR::Stream *, const void *const *buffers, size_t offered, int &flags, long long, long wait_us) override {
        submit();
        if (is_stalled(wait_us) || offered == 0) return SOAPY_SDR_TIMEOUT;
        const size_t count = std::min(offered, model_.most_moved);
        if (suffers("deaf")) return count;
        if (type_ == "usrp2" && rate_[TX] > GIGABIT_RATE && !is_sc8_[TX] && burst_.empty())
            is_starved_ = !(flags & SOAPY_SDR_HAS_TIME);
        const float doubling = host_gain(), gain = amplitude(gain_[TX] - model_.loss_db) / doubling;
        for (size_t n = 0; n < count; ++n) {
            const Sample wanted = static_cast<const Sample *>(buffers[0])[n] * doubling;
            const Sample wired(std::clamp(wanted.real(), -1.f, 1.f), std::clamp(wanted.imag(), -1.f, 1.f));
            has_clipped_ |= wired != wanted;
            phase_rad_ += 2 * M_PI * frequency_[TX] * CARRIER_PPM * 1e-6 / rate_[TX];
            burst_.push_back(wired * gain * Sample(std::polar(1.0, phase_rad_)));
        }
        passed_ += count;
        // Until then all of it is held back.
        if (type_ == "hackrf" ? burst_.size() % model_.mtu == 0 : count == offered && flags & SOAPY_SDR_END_BURST) {
            std::lock_guard lock(air_mutex_);
            std::ofstream(air_, std::ios::binary | std::ios::app)
                .write(reinterpret_cast<const char *>(burst_.data()), burst_.size() * sizeof(Sample));
            burst_.clear();
            has_ended_burst_ = true;
            note(std::exchange(has_clipped_, false) ? "clipped burst" : "burst");
        }
        flags = 0;
        return count;
    }

    int readStreamStatus(SoapySDR::Stream *, size_t &, int &flags, long long &, long wait_us) override {
        if (suffers("no_status")) return SOAPY_SDR_NOT_SUPPORTED;
        if (has_ended_burst_ && (suffers_once("underflow") || std::exchange(is_starved_, false)))
            return SOAPY_SDR_UNDERFLOW;
        if (!has_ended_burst_.exchange(false))
            return std::this_thread::sleep_for(std::chrono::microseconds(wait_us)), SOAPY_SDR_TIMEOUT;
        // These two never confirm a burst, and report as faults what are none.
        if (type_ == "hackrf") return SOAPY_SDR_UNDERFLOW;
        if (type_ == "lime") return random_() % 2 ? SOAPY_SDR_TIME_ERROR : SOAPY_SDR_OVERFLOW;
        return flags = SOAPY_SDR_END_BURST, 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t room, int &flags, long long &, long wait_us) override {
        flags = 0;
        if (suffers("vanish")) throw std::runtime_error("usb transfer failed");
        if (const size_t count = std::min(room, stale_))
            return std::fill_n(static_cast<Sample *>(buffers[0]), count, Sample(0.9f)), stale_ -= count, count;
        if (type_ == "usrp2" && rate_[RX] > GIGABIT_RATE && !is_sc8_[RX] && is_receiving_)
            return is_receiving_ = false, SOAPY_SDR_OVERFLOW;  // and it stays dead
        if (is_stalled(wait_us) || !is_receiving_) return SOAPY_SDR_TIMEOUT;
        const bool is_lossy = suffers("lossy") || (has_few_frames_ && rate_[RX] >= 25e6);
        if (suffers_once("overflow")) return SOAPY_SDR_OVERFLOW;
        auto *samples = static_cast<Sample *>(buffers[0]);
        const size_t wanted = std::min(room, model_.most_moved), count = hear(samples, wanted);
        if (is_lossy && count && ++reads_ % 2) return SOAPY_SDR_OVERFLOW;
        const float gain = amplitude(gain_[RX]);
        auto convert = [&](float part) { return std::clamp((part + noise_(random_)) * gain, -1.0f, 1.0f); };
        for (size_t n = 0; n < count; ++n) samples[n] = {convert(samples[n].real()), convert(samples[n].imag())};
        passed_ += count;
        return count ? int(count) : SOAPY_SDR_TIMEOUT;
    }

private:
    // Take what has been sent. Silence comes only after a pause, as another program may be half way through a burst.
    size_t hear(Sample *samples, size_t wanted) {
        using namespace std::chrono;
        std::unique_lock lock(air_mutex_);
        heard_.clear();
        const size_t count = heard_.read(reinterpret_cast<char *>(samples), wanted * sizeof(Sample)).gcount() / sizeof(Sample);
        lock.unlock();
        if (count) {
            last_heard_ = steady_clock::now();
            return count;
        }
        std::this_thread::sleep_for(microseconds(std::max<size_t>(100, wanted / 3)));
        if (steady_clock::now() - last_heard_ < milliseconds(200)) return 0;
        std::fill_n(samples, wanted, Sample());
        return wanted;
    }

    bool is_usrp() const { return type_ == "b200" || type_ == "usrp2"; }

    // UHD submits a USB transfer from a destructor, where an exception ends the process.
    void submit() const {
        if (suffers("vanish") && type_ == "b200") std::terminate();
        if (suffers("vanish")) throw std::runtime_error("usb transfer failed");
    }

    // The CIC ratios at which UHD 4.3 was seen to double an N210's samples, as far as `narrow` goes.
    float host_gain() const {
        if (type_ != "usrp2") return 1;
        const long divisor = std::lround(clock_hz_ / rate_[TX]), ratio = divisor / std::gcd(divisor, 4L);
        for (long doubled : {13, 17, 21, 26, 27, 33, 41, 43, 51, 53, 65, 67})
            if (ratio == doubled) return 2;
        return 1;
    }

    bool suffers(const char *fault) const { return fault_ == fault && passed_ >= fault_after_; }
    bool suffers_once(const char *fault) { return suffers(fault) && !has_suffered_.exchange(true); }
    bool is_stalled(long wait_us) const {
        if (!suffers("hang")) return false;
        std::this_thread::sleep_for(std::chrono::microseconds(wait_us));
        return true;
    }

    static std::string name(int side) { return side == TX ? "tx" : "rx"; }
    static int side_of(SoapySDR::Stream *stream) { return *reinterpret_cast<int *>(stream); }
    void note(const std::string &event) const {
        if (!log_.empty()) std::ofstream(log_, std::ios::app) << event + "\n";
    }

    const std::string type_, air_, log_, fault_;
    const Model model_;
    double clock_hz_;
    size_t fault_after_ = 0, stale_ = 0, reads_ = 0;
    bool has_few_frames_ = false, is_receiving_ = false, is_starved_ = false, has_clipped_ = false, is_sc8_[2] = {};
    std::atomic<size_t> passed_ = 0;
    std::atomic<bool> has_suffered_ = false, has_ended_burst_ = false;
    mutable unsigned lock_polls_ = 0;

    int sides_[2] = {TX, RX};
    double rate_[2] = {1e6, 1e6}, bandwidth_[2] = {}, frequency_[2] = {}, gain_[2] = {}, phase_rad_ = 1;
    std::string antenna_[2] = {"TX/RX", "TX/RX"};

    std::mutex air_mutex_;
    std::vector<Sample> burst_;
    std::ifstream heard_;
    std::chrono::steady_clock::time_point last_heard_;
    std::mt19937 random_{1};
    std::normal_distribution<float> noise_{0, NOISE_RMS};
};

SoapySDR::KwargsList find(const Kwargs &arguments) {
    if (arguments.count("driver") && arguments.at("driver") == "emulator") return {arguments};
    return {};
}

SoapySDR::Device *make(const Kwargs &arguments) { return new Emulator(arguments); }

const SoapySDR::Registry registry("emulator", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
