/* Runs streamid.c on commands from standard input, a line each, and answers each with a line of numbers.
 *
 *     driver RIG INPUTS OUTPUTS DT
 *
 *     packet NOW HEX           -> the result
 *     listen                   -> the loopback port on which it then takes packets too
 *     step U... Y...           -> the result, the state and the forecast
 *     command NOW U... [Y...]  -> whether the law acted, and the command
 *     status NOW               -> whether the gain is valid, the status, the version and the law's margin
 *
 * NOW is in seconds, or "real".
 */
#define _DEFAULT_SOURCE
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>

#include "streamid.h"

static streamid_target target;
static char line[4 * STREAMID_MAX_PACKET];
static int receiver = -1;

static double real_time(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static double next_time(void) {
    const char *word = strtok(NULL, " \n");
    return strcmp(word, "real") ? strtod(word, NULL) : real_time();
}

/* NULL at the line's end. Each array has just its size, so that the sanitiser sees any reach beyond it. */
static double *next_numbers(int count) {
    double *values = malloc(sizeof *values * (size_t)count);
    for (int i = 0; i < count; i++) {
        const char *word = strtok(NULL, " \n");
        if (!word) return free(values), NULL;
        values[i] = strtod(word, NULL);
    }
    return values;
}

static void start_listening(void) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof address;
    receiver = socket(AF_INET, SOCK_DGRAM, 0);
    if (bind(receiver, (struct sockaddr *)&address, size) || getsockname(receiver, (struct sockaddr *)&address, &size))
        exit(3);
    printf("%d", ntohs(address.sin_port));
}

static void drain(void) {
    static unsigned char bytes[STREAMID_MAX_PACKET];
    for (ssize_t size; receiver >= 0 && (size = recv(receiver, bytes, sizeof bytes, MSG_DONTWAIT)) >= 0;)
        streamid_receive(&target, bytes, (size_t)size, real_time());
}

static void print(const double *values, int count) {
    for (int i = 0; i < count; i++) printf(" %.17g", values[i]);
}

static void packet(void) {
    const double now = next_time();
    const char *hex = strtok(NULL, " \n");
    const size_t size = hex ? strlen(hex) / 2 : 0;
    unsigned char *bytes = malloc(size);
    for (size_t i = 0; i < size; i++) {
        const char pair[] = {hex[2 * i], hex[2 * i + 1], 0};
        bytes[i] = (unsigned char)strtol(pair, NULL, 16);
    }
    printf("%d", streamid_receive(&target, bytes, size, now));
    free(bytes);
}

int main(int count, char **words) {
    if (count != 5) return 2;
    const int inputs = atoi(words[2]), outputs = atoi(words[3]);
    const streamid_result result = streamid_init(&target, words[1], inputs, outputs, strtod(words[4], NULL));
    if (result < 0) return puts(streamid_explain(result)), 1;

    while (fgets(line, sizeof line, stdin)) {
        const char *verb = strtok(line, " \n");
        drain();
        if (!strcmp(verb, "listen")) {
            start_listening();
        } else if (!strcmp(verb, "packet")) {
            packet();
        } else if (!strcmp(verb, "status")) {
            const double now = next_time();
            printf("%d %d %.0f %.17g", streamid_is_valid(&target, now), streamid_status_at(&target, now),
                   (double)target.version, target.controller.law.margin);
        } else {
            const int stepping = !strcmp(verb, "step");
            const double now = stepping ? 0 : next_time();
            double *u = next_numbers(inputs), *y = next_numbers(outputs), forecast[STREAMID_MAX_STATES];
            if (stepping) {
                printf("%d", streamid_step(&target, u, y));
                streamid_observer_forecast(&target.observer, forecast);
                print(target.observer.state, target.observer.model.states);
                print(forecast, target.observer.model.states);
            } else {
                printf("%d", streamid_command(&target, y, u, now));
                print(u, inputs);
            }
            free(u);
            free(y);
        }
        puts("");
        fflush(stdout);
    }
    return 0;
}
