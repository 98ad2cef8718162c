// An awkward USRP behind the real libSoapySDR, with TX looped to RX through a file that programs can share.
//
//     mkdir -p plug && g++ -std=c++17 -O2 -shared -fPIC tools/soapy_emulator.cpp -o plug/libemulator.so -lSoapySDR
//     SOAPY_SDR_PLUGIN_PATH=plug sdr-link loopback --radio usrp-b200 --address driver=emulator,air=air.bin
//
// Arguments:
//     air=FILE   what has been sent. A receiver hears what is added while its stream is active.
//     log=FILE   gains a line for each event
//     fault=F    overflow or underflow (once), vanish (calls throw), hang (calls time out), unlocked, no_status
//     after=N    the fault starts once N samples have passed

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <complex>
#include <fstream>
#include <mutex>
#include <random>
#include <stdexcept>
#include <thread>

namespace {

using Sample = std::complex<float>;
using SoapySDR::Kwargs;

constexpr int TX = SOAPY_SDR_TX, RX = SOAPY_SDR_RX;
constexpr size_t MOST_WRITTEN = 363, MOST_READ = 300;
constexpr double MASTER_CLOCK_HZ = 100e6, WIDEST_FILTER_HZ = 40e6, LOSS_DB = 72, CARRIER_PPM = 20;
constexpr double MOST_GAIN_DB[] = {89.75, 76};
constexpr float NOISE_RMS = 5e-5f;  // of I and of Q, at an RX gain of 0 dB

float amplitude(double gain_db) { return std::pow(10.0, gain_db / 20); }

class Emulator : public SoapySDR::Device {
public:
    explicit Emulator(Kwargs arguments) : air_(arguments["air"]), log_(arguments["log"]), fault_(arguments["fault"]) {
        if (air_.empty() || !std::ofstream(air_, std::ios::app)) throw std::runtime_error("no device answers");
        if (arguments.count("after")) fault_after_ = std::stoul(arguments["after"]);
    }
    ~Emulator() override { note("unmade"); }

    size_t getNumChannels(int) const override { return 1; }
    double getMasterClockRate() const override { return MASTER_CLOCK_HZ; }

    // As UHD does, these round or clamp without complaint.
    void setSampleRate(int side, size_t, double rate) override {
        rate_[side] = MASTER_CLOCK_HZ / std::clamp(std::round(MASTER_CLOCK_HZ / rate), 2.0, 512.0);
    }
    void setBandwidth(int side, size_t, double hz) override { bandwidth_[side] = std::min(hz, WIDEST_FILTER_HZ); }
    void setFrequency(int side, size_t, double hz, const Kwargs &arguments) override {
        frequency_[side] = std::clamp(hz, 70e6, 6e9);
        if (arguments.count("OFFSET")) note("offset " + arguments.at("OFFSET"));
    }
    void setGain(int side, size_t, double gain_db) override {
        if (suffers("vanish")) throw std::runtime_error("usb transfer failed");
        gain_[side] = std::clamp(gain_db, 0.0, MOST_GAIN_DB[side]);
        note(name(side) + " gain " + std::to_string(std::lround(gain_[side])));
    }
    void setAntenna(int side, size_t, const std::string &port) override { antenna_[side] = port; }

    double getSampleRate(int side, size_t) const override { return rate_[side]; }
    double getBandwidth(int side, size_t) const override { return bandwidth_[side]; }
    double getFrequency(int side, size_t) const override { return frequency_[side]; }
    double getGain(int side, size_t) const override { return gain_[side]; }
    std::string getAntenna(int side, size_t) const override { return antenna_[side]; }

    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{MASTER_CLOCK_HZ / 512, 50e6}}; }
    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{70e6, 6e9}}; }
    SoapySDR::Range getGainRange(int side, size_t) const override { return {0, MOST_GAIN_DB[side]}; }
    std::vector<std::string> listAntennas(int side, size_t) const override {
        if (side == TX) return {"TX/RX"};
        return {"TX/RX", "RX2"};
    }
    std::vector<std::string> listSensors(int, size_t) const override { return {"lo_locked"}; }
    std::string readSensor(int, size_t, const std::string &) const override {
        return ++lock_polls_ % 3 || suffers("unlocked") ? "false" : "true";
    }

    SoapySDR::Stream *setupStream(
        int side, const std::string &format, const std::vector<size_t> &, const Kwargs &arguments) override {
        if (format != "CF32") throw std::runtime_error("only CF32 is emulated");
        if (arguments.count("WIRE")) note("wire " + arguments.at("WIRE"));
        return reinterpret_cast<SoapySDR::Stream *>(&sides_[side]);
    }
    void closeStream(SoapySDR::Stream *stream) override { note(name(side_of(stream)) + " closed"); }
    int activateStream(SoapySDR::Stream *stream, int, long long, size_t) override {
        if (side_of(stream) == RX) heard_ = std::ifstream(air_, std::ios::binary | std::ios::ate);
        note(name(side_of(stream)) + " active");
        return 0;
    }
    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        note(name(side_of(stream)) + " idle");
        return 0;
    }

    int writeStream(
        SoapySDR::Stream *, const void *const *buffers, size_t offered, int &flags, long long, long wait_us) override {
        if (is_stalled(wait_us) || offered == 0) return SOAPY_SDR_TIMEOUT;
        const size_t count = std::min(offered, MOST_WRITTEN);
        const float gain = amplitude(gain_[TX] - LOSS_DB);
        for (size_t n = 0; n < count; ++n) {
            phase_rad_ += 2 * M_PI * frequency_[TX] * CARRIER_PPM * 1e-6 / rate_[TX];
            burst_.push_back(static_cast<const Sample *>(buffers[0])[n] * gain * Sample(std::polar(1.0, phase_rad_)));
        }
        passed_ += count;
        if (count == offered && flags & SOAPY_SDR_END_BURST) {  // until then all of it is held back
            std::lock_guard lock(air_mutex_);
            std::ofstream(air_, std::ios::binary | std::ios::app)
                .write(reinterpret_cast<const char *>(burst_.data()), burst_.size() * sizeof(Sample));
            burst_.clear();
            has_ended_burst_ = true;
            note("burst");
        }
        flags = 0;
        return count;
    }

    int readStreamStatus(SoapySDR::Stream *, size_t &, int &flags, long long &, long) override {
        if (suffers("no_status")) return SOAPY_SDR_NOT_SUPPORTED;
        if (suffers_once("underflow")) return SOAPY_SDR_UNDERFLOW;
        flags = SOAPY_SDR_END_BURST;
        return has_ended_burst_.exchange(false) ? 0 : SOAPY_SDR_TIMEOUT;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t room, int &flags, long long &, long wait_us) override {
        flags = 0;
        if (is_stalled(wait_us)) return SOAPY_SDR_TIMEOUT;
        if (suffers_once("overflow")) return SOAPY_SDR_OVERFLOW;
        auto *samples = static_cast<Sample *>(buffers[0]);
        const size_t wanted = std::min(room, MOST_READ), count = hear(samples, wanted);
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
        std::this_thread::sleep_for(microseconds(100));
        if (steady_clock::now() - last_heard_ < milliseconds(200)) return 0;
        std::fill_n(samples, wanted, Sample());
        return wanted;
    }

    bool suffers(const char *fault) const { return fault_ == fault && passed_ >= fault_after_; }
    bool suffers_once(const char *fault) { return suffers(fault) && !has_suffered_.exchange(true); }
    bool is_stalled(long wait_us) const {
        if (suffers("vanish")) throw std::runtime_error("usb transfer failed");
        if (!suffers("hang")) return false;
        std::this_thread::sleep_for(std::chrono::microseconds(wait_us));
        return true;
    }

    static std::string name(int side) { return side == TX ? "tx" : "rx"; }
    static int side_of(SoapySDR::Stream *stream) { return *reinterpret_cast<int *>(stream); }
    void note(const std::string &event) const {
        if (!log_.empty()) std::ofstream(log_, std::ios::app) << event + "\n";
    }

    const std::string air_, log_, fault_;
    size_t fault_after_ = 0;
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
