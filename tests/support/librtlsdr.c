/* A stand-in librtlsdr, on which the real rtl_sdr, rtl_tcp and rtl_power run without hardware.
 *
 * The folder $STAND_IN steers it while it runs:
 *   dongles   one "vendor|product|serial" line for each
 *   NAME      an empty file turns on the fault of that name; see the calls of has()
 *   station   "hertz amplitude": rtl_power hears a signal there, about 100 kHz wide
 *   calls     written here: one "name value" line for each setting
 * I is noise around 124 and Q around 131, so that a swap shows. The first 2048 samples clip.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

typedef void (*callback_t)(unsigned char *, uint32_t, void *);

static const int GAINS[] = {0, 9, 77, 197, 297, 402, 496};
static volatile uint32_t rate = 2048000;
static volatile uint32_t center;
static volatile int cancelled, sampling_directly;

static const char *path(const char *name, char *space)
{
    snprintf(space, 4096, "%s/%s", getenv("STAND_IN"), name);
    return space;
}

static int has(const char *name)
{
    char space[4096];
    return access(path(name, space), F_OK) == 0;
}

static int note(const char *name, long value)
{
    char space[4096];
    FILE *calls = fopen(path("calls", space), "a");
    if (calls) {
        fprintf(calls, "%s %ld\n", name, value);
        fclose(calls);
    }
    return 0;
}

static int say(const char *line, int result)
{
    fprintf(stderr, "%s\n", line);
    return result;
}

static int find(uint32_t index, char *vendor, char *product, char *serial)
{
    char space[4096];
    FILE *dongles = fopen(path("dongles", space), "r");
    int found = dongles != NULL;
    for (uint32_t line = 0; found && line <= index; line++)
        found = fscanf(dongles, " %99[^|]|%99[^|]|%99[^\n]", vendor, product, serial) == 3;
    if (dongles)
        fclose(dongles);
    return found;
}

uint32_t rtlsdr_get_device_count(void)
{
    char vendor[100], product[100], serial[100];
    uint32_t count = 0;
    while (find(count, vendor, product, serial))
        count++;
    return count;
}

int rtlsdr_get_device_usb_strings(uint32_t index, char *vendor, char *product, char *serial)
{
    if (!has("denied"))
        return find(index, vendor, product, serial) ? 0 : -2;
    strcpy(vendor, "\x01\xf3");
    product[0] = serial[0] = 0;
    return -3;
}

int rtlsdr_open(void **device, uint32_t index)
{
    note("pid", getpid());
    if (has("denied"))
        return say("usb_open error -3", -3);
    if (has("kernel"))
        say("\nKernel driver is active, or device is claimed by second instance of librtlsdr.", 0);
    if (has("kernel") || has("busy"))
        return say("usb_claim_interface error -6", -6);
    say("Detached kernel driver", 0);
    say(has("r820t2") ? "Found Rafael Micro R820T/2 tuner" : "Found Rafael Micro R820T tuner", 0);
    if (has("knows_v4"))
        say("RTL-SDR Blog V4 Detected", 0);
    *device = (void *)GAINS;
    return note("open", index);
}

int rtlsdr_set_sample_rate(void *device, uint32_t hertz)
{
    if (has("rejects_rate"))
        return -22;
    rate = hertz;
    if ((sampling_directly = has("blog_fork"))) /* it tunes to 0 Hz, and so bypasses the tuner */
        return say("Enabled direct sampling mode, input 2", note("rate", hertz));
    return say("[R82XX] PLL not locked!", note("rate", hertz));
}

int rtlsdr_set_center_freq(void *device, uint32_t hertz)
{
    if (sampling_directly)
        sampling_directly = say("[R82XX] PLL not locked!\nDisabled direct sampling mode", 0);
    if (has("slow_tuner"))
        usleep(25000);
    center = hertz;
    if (has("unlocked"))
        say("[R82XX] PLL not locked!", 0);
    return has("rejects_center") ? -1 : note("center", hertz);
}

uint32_t rtlsdr_get_center_freq(void *device) { return center; }

int rtlsdr_set_tuner_gain(void *device, int tenths)
{
    return has("rejects_gain") ? -1 : note("gain", tenths);
}

int rtlsdr_get_tuner_gains(void *device, int *gains)
{
    if (gains)
        memcpy(gains, GAINS, sizeof GAINS);
    return sizeof GAINS / sizeof *GAINS;
}

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

static void fill(unsigned char *block, uint32_t size)
{
    static uint32_t state = 1;
    for (uint32_t at = 0; at < size; at++) {
        state = state * 1664525 + 1013904223;
        block[at] = (at % 2 ? 131 : 124) + (state >> 28) - (state >> 24 & 15);
    }
}

int rtlsdr_read_async(void *device, callback_t deliver, void *context, uint32_t count, uint32_t size)
{
    note("block", size = size ? size : 262144);
    unsigned char *block = malloc(size);
    double due = now();
    cancelled = 0;
    for (int first = 1; !cancelled; first = 0) {
        double begun = due;
        while (!cancelled && now() < (due = begun + size / 2.0 / rate))
            usleep(2000);
        while (has("hung")) /* deaf to signals too, as in a USB transfer without a timeout */
            usleep(20000);
        if (has("unplugged"))
            return say("cb transfer status: 5, canceling...", 0);
        for (int line = 0; has("chatty") && line < 2000; line++)
            say("r82xx_write: i2c wr failed=-9 reg=10 len=1", 0);
        if (now() - due > 15 * (due - begun)) /* all 15 buffers were full: lost without a word */
            due = now();
        fill(block, size);
        if (first)
            memset(block, 255, size < 4096 ? size : 4096);
        deliver(block, size, context);
    }
    free(block);
    return 0;
}

static void add_station(unsigned char *block, int size)
{
    char space[4096];
    double hertz, amplitude, phase = 0, swing = 0;
    FILE *station = fopen(path("station", space), "r");
    if (!station)
        return;
    if (fscanf(station, "%lf %lf", &hertz, &amplitude) == 2 && fabs(hertz - center) < rate / 2)
        for (int at = 0; at < size; at += 2) {
            if (at % 128 == 0)
                swing = 100e3 * (drand48() - 0.5);
            phase += 2 * M_PI * (hertz - center + swing) / rate;
            block[at] += lround(amplitude * cos(phase));
            block[at + 1] += lround(amplitude * sin(phase));
        }
    fclose(station);
}

int rtlsdr_read_sync(void *device, unsigned char *block, int size, int *count)
{
    static int calls;
    if (!calls++)
        note("sync", 1);
    while (has("hung"))
        usleep(20000);
    usleep(size * 5e5 / rate);
    if (has("unplugged"))
        return (*count = 0) - 4;
    fill(block, *count = size);
    add_station(block, size);
    return 0;
}

/* rtl_power writes when this changes, so with "hasty" it does ten times a second. */
time_t time(time_t *result)
{
    struct timespec real;
    clock_gettime(CLOCK_REALTIME, &real);
    time_t seconds = has("hasty") ? real.tv_sec * 10 + real.tv_nsec / 100000000 : real.tv_sec;
    return result ? (*result = seconds) : seconds;
}

#define SETTING(function, name) \
    int rtlsdr_##function(void *device, int value) { return note(name, value); }
#define CONSTANT(function, value) \
    int rtlsdr_##function(void *device) { return value; }

SETTING(set_tuner_gain_mode, "manual_gain")
SETTING(set_agc_mode, "digital_agc")
SETTING(set_freq_correction, "ppm")
SETTING(set_testmode, "test_mode")
SETTING(set_direct_sampling, "direct_sampling")
SETTING(set_offset_tuning, "offset_tuning")
SETTING(set_bias_tee, "bias_tee")
CONSTANT(cancel_async, !(cancelled = 1))
CONSTANT(close, note("close", 0))
CONSTANT(get_tuner_type, 5)
CONSTANT(reset_buffer, 0)
CONSTANT(set_tuner_if_gain, 0)
CONSTANT(set_xtal_freq, 0)

const char *rtlsdr_get_device_name(uint32_t index) { return "Stand-in RTL2832U"; }
