/* A sonar in C, with no code of the tracker's: it reports one fish that swims in a circle.
 *
 *     cc examples/sensor.c -o sensor -lzmq -lmsgpackc -lm     (msgpack-c 6: -lmsgpack-c)
 *     tracker serve sonar
 *     ./sensor [ENDPOINT [SWEEPS]]
 */
#define _POSIX_C_SOURCE 200809L

#include <math.h>
#include <msgpack.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <zmq.h>

static const char SENSOR[] = "sonar";
static const int PATIENCE_MS = 10000;
static const double PERIOD = 0.1;

static void fail(const char *what, const char *endpoint) {
    fprintf(stderr, "error: %s %s: %s\n", what, endpoint, zmq_strerror(zmq_errno()));
    exit(EXIT_FAILURE);
}

static void pack_key(msgpack_packer *packer, const char *key) {
    msgpack_pack_str(packer, strlen(key));
    msgpack_pack_str_body(packer, key, strlen(key));
}

static void pack_column(msgpack_packer *packer, const char *key, const double *cells, size_t rows) {
    pack_key(packer, key);
    msgpack_pack_array(packer, rows);
    for (size_t row = 0; row < rows; row++) msgpack_pack_double(packer, cells[row]);
}

static void pack_sweep(msgpack_packer *packer, long seq) {
    double t = seq * PERIOD;
    double x = 8 + 3 * cos(t / 3), y = 3 * sin(t / 3);
    double range[] = {hypot(x, y)}, bearing[] = {atan2(y, x)}, size[] = {0.4};

    msgpack_pack_map(packer, 5);
    pack_key(packer, "t");
    msgpack_pack_double(packer, t);
    pack_key(packer, "seq");
    msgpack_pack_long(packer, seq);
    pack_column(packer, "range", range, 1);
    pack_column(packer, "bearing", bearing, 1);
    pack_column(packer, "size", size, 1);
}

int main(int argc, char **argv) {
    const char *endpoint = argc > 1 ? argv[1] : "tcp://127.0.0.1:5550";
    long sweeps = argc > 2 ? strtol(argv[2], NULL, 10) : 200;

    void *context = zmq_ctx_new();
    void *socket = zmq_socket(context, ZMQ_XPUB);
    zmq_setsockopt(socket, ZMQ_RCVTIMEO, &PATIENCE_MS, sizeof PATIENCE_MS);
    zmq_setsockopt(socket, ZMQ_LINGER, &PATIENCE_MS, sizeof PATIENCE_MS);
    if (zmq_connect(socket, endpoint) != 0) fail("cannot connect to", endpoint);

    /* Whatever is sent before the service's subscription arrives is discarded, so wait for it. */
    char subscription[256];
    if (zmq_recv(socket, subscription, sizeof subscription, 0) < 0) fail("no service at", endpoint);

    msgpack_sbuffer buffer;
    msgpack_packer packer;
    msgpack_sbuffer_init(&buffer);
    msgpack_packer_init(&packer, &buffer, msgpack_sbuffer_write);
    for (long seq = 0; seq < sweeps; seq++) {
        msgpack_sbuffer_clear(&buffer);
        pack_sweep(&packer, seq);
        if (zmq_send(socket, SENSOR, strlen(SENSOR), ZMQ_SNDMORE) < 0 ||
            zmq_send(socket, buffer.data, buffer.size, 0) < 0)
            fail("cannot send to", endpoint);
        nanosleep(&(struct timespec){.tv_nsec = (long)(PERIOD * 1e9)}, NULL);
    }

    msgpack_sbuffer_destroy(&buffer);
    zmq_close(socket);
    zmq_ctx_term(context);
    return EXIT_SUCCESS;
}
