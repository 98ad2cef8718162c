// Times liquid-dsp's flexframesync on 20 dB bursts of 2,287 uncoded QPSK bytes, 3,000 samples apart.
// Usage: liquid_receiver BURSTS REPEATS. Prints the samples, the packets that arrived intact, and the best seconds.
#include <complex.h>
#include <liquid/liquid.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { PAYLOAD_BYTES = 2287, GAP_SAMPLES = 3000, MOST_BURST_SAMPLES = 20000 };

static int count_intact(unsigned char* header, int header_ok, unsigned char* payload, unsigned size, int payload_ok,
                        framesyncstats_s stats, void* intact) {
    *(int*)intact += payload_ok;
    return 0;
}

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return now.tv_sec + now.tv_nsec * 1e-9;
}

int main(int argc, char** argv) {
    if (argc != 3) return 2;
    const int bursts = atoi(argv[1]), repeats = atoi(argv[2]);
    flexframegenprops_s properties = {LIQUID_CRC_32, LIQUID_FEC_NONE, LIQUID_FEC_NONE, LIQUID_MODEM_QPSK};
    flexframegen sender = flexframegen_create(&properties);
    float complex* stream = calloc((size_t)(bursts + 1) * (MOST_BURST_SAMPLES + GAP_SAMPLES), sizeof *stream);
    unsigned count = GAP_SAMPLES;
    for (int burst = 0; burst < bursts; ++burst) {
        unsigned char payload[PAYLOAD_BYTES];
        for (int n = 0; n < PAYLOAD_BYTES; ++n) payload[n] = rand();
        flexframegen_assemble(sender, NULL, payload, PAYLOAD_BYTES);
        for (int done = 0; !done; count += 2) done = flexframegen_write_samples(sender, stream + count, 2);
        count += GAP_SAMPLES;
    }
    // Unit power at two samples a symbol, so 20 dB of Es/N0 is a variance of 0.01 in each of I and Q.
    for (unsigned n = 0; n < count; ++n) stream[n] += 0.1f * (randnf() + I * randnf());

    double best = INFINITY;
    int intact = 0;
    for (int repeat = 0; repeat < repeats; ++repeat) {
        intact = 0;
        flexframesync receiver = flexframesync_create(count_intact, &intact);
        const double start = seconds();
        flexframesync_execute(receiver, stream, count);
        best = fmin(best, seconds() - start);
        flexframesync_destroy(receiver);
    }
    printf("%u %d %.9f\n", count, intact, best);
}
