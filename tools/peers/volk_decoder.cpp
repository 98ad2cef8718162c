// Times GNU Radio's cc_decoder (K = 7, rate 1/2, on VOLK's kernel).
// Usage: volk_decoder BITS REPEATS < soft symbols > decoded bits. The best time, in seconds, goes to stderr.
#include <gnuradio/fec/cc_decoder.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <vector>

int main(int argc, char** argv) {
    if (argc != 3) return 2;
    const int bits = std::atoi(argv[1]), repeats = std::atoi(argv[2]);
    std::vector<unsigned char> soft(2 * (bits + 6)), decoded(bits);
    if (std::fread(soft.data(), 1, soft.size(), stdin) != soft.size()) return 2;

    auto decoder = gr::fec::code::cc_decoder::make(bits, 7, 2, {109, 79}, 0, -1, CC_TERMINATED, false);
    std::chrono::duration<double> best(1e9);
    for (int repeat = 0; repeat < repeats; ++repeat) {
        const auto start = std::chrono::steady_clock::now();
        decoder->generic_work(soft.data(), decoded.data());
        best = std::min<std::chrono::duration<double>>(best, std::chrono::steady_clock::now() - start);
    }
    std::fwrite(decoded.data(), 1, decoded.size(), stdout);
    std::fprintf(stderr, "%.9f\n", best.count());
}
