/* See streamid.h. The observer is that of client/observer.py and client/predictor.py; wire/packet.py has the packet. */
#include "streamid.h"

#include <string.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "streamid.c tells a missing reading by its NaN; compile it without -ffast-math and -ffinite-math-only"
#endif
typedef char streamid_needs_64_bit_doubles[sizeof(double) == sizeof(uint64_t) ? 1 : -1];

/* Below this share of the state noise that one sample adds, extra uncertainty no longer moves the gain. */
#define SETTLED 1e-6
/* A state that is unknown gets this many times the variance that would explain the outputs by itself. */
#define WIDE 100.0
/* Keeps the innovation covariance invertible when it came from noise-free or duplicated sensors. */
#define RIDGE 1e-9
/* Two sample periods that differ by less than this share are the same. */
#define SAME_RATE 1e-3
/* What each sample leaves of a bump: it is gone in about a hundred. It owes nothing to later outputs, so it cannot
 * make the loop unstable. */
#define BUMP_DECAY 0.95
/* The share by which the target's clock may outrun the relay's. Crystals are ten times better. */
#define CLOCK_DRIFT 1e-3
/* Seconds for which packets must keep the relay's pace, and by how much they may miss it, to count as live. */
#define PROBATION 0.2
#define JITTER 0.05

const char *streamid_explain(streamid_result result) {
    switch (result) {
    case STREAMID_OK: return "done";
    case STREAMID_SWAPPED: return "a new model is in use";
    case STREAMID_ERROR_LIMITS: return "too many states or channels, or too long a delay; raise STREAMID_MAX_*";
    case STREAMID_ERROR_BUILD: return "streamid.c was compiled with other limits; give every file the same -D options";
    case STREAMID_ERROR_RIG: return "it is for another rig, other channels or another rate; check those given at init";
    case STREAMID_ERROR_NUMBERS: return "a size, dt, the time or a matrix is out of range; give finite numbers";
    case STREAMID_ERROR_EMPTY: return "there is no model or law yet; adopt one first";
    case STREAMID_ERROR_OVERFLOW: return "the state overflowed and starts again from rest; check the readings";
    case STREAMID_ERROR_DAMAGED: return "the packet is damaged, cut short or not a gain; check the buffer's size";
    case STREAMID_ERROR_FORMAT: return "the packet has another format; compile the library that came with the relay";
    case STREAMID_ERROR_REORDERED: return "the packet was overtaken by a newer one; the next will mend that";
    case STREAMID_ERROR_LATE: return "the packet came too late; if all do, check the clock and restart the relay";
    case STREAMID_ERROR_DIRECT: return "the law answers within the sample; read the outputs first, and pass them";
    }
    return "unknown result";
}

/* ---- Arithmetic -------------------------------------------------------------------------------------------------- */

static int is_finite(double value) { return value - value == 0; }

static double size_of(double value) { return value < 0 ? -value : value; }

static int magnitude(int value) { return value < 0 ? -value : value; }

static int smaller(int one, int other) { return one < other ? one : other; }

static int all_finite(const double *values, int count) {
    for (int i = 0; i < count; i++)
        if (!values || !is_finite(values[i])) return 0;
    return 1;
}

static void clear(double *values, int count) {
    for (int i = 0; i < count; i++) values[i] = 0;
}

static void copy(double *to, const double *from, int count) {
    for (int i = 0; i < count; i++) to[i] = from[i];
}

/* out += sign * left right, for `left` of rows x inner and `right` of inner x columns. */
static void add_product(double *out, double sign, const double *left, const double *right, int rows, int inner,
                        int columns) {
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < columns; j++) {
            double sum = 0;
            for (int k = 0; k < inner; k++) sum += left[i * inner + k] * right[k * columns + j];
            out[i * columns + j] += sign * sum;
        }
}

/* out += left right', for `right` of columns x inner. */
static void add_product_transposed(double *out, const double *left, const double *right, int rows, int inner,
                                   int columns) {
    for (int i = 0; i < rows; i++) add_product(out + i * columns, 1, right, left + i * inner, columns, inner, 1);
}

/* Divide `rows` x `size` numbers from the right by a positive definite matrix (so no pivots), which is spoilt. */
static void divide(double *numbers, double *matrix, int rows, int size) {
    for (int pivot = 0; pivot < size; pivot++) {
        for (int j = 0; j < size; j++) {
            if (j == pivot) continue;
            const double factor = matrix[pivot * size + j] / matrix[pivot * size + pivot];
            for (int i = pivot; i < size; i++) matrix[i * size + j] -= factor * matrix[i * size + pivot];
            for (int i = 0; i < rows; i++) numbers[i * size + j] -= factor * numbers[i * size + pivot];
        }
    }
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < size; j++) numbers[i * size + j] /= matrix[j * size + j];
}

static streamid_result check_rig(int inputs, int outputs, double dt) {
    if (inputs < 0 || outputs < 1 || !is_finite(dt) || dt <= 0) return STREAMID_ERROR_NUMBERS;
    return inputs > STREAMID_MAX_INPUTS || outputs > STREAMID_MAX_OUTPUTS ? STREAMID_ERROR_LIMITS : STREAMID_OK;
}

static int same_rate(double dt, double known) { return known > 0 && size_of(dt - known) <= SAME_RATE * known; }

/* ---- The observer ------------------------------------------------------------------------------------------------ */

/* Where the sample is that came `back` before the newest. */
static int slot(const streamid_observer *observer, int back) {
    return (observer->newest - back + STREAMID_HISTORY_) % STREAMID_HISTORY_;
}

static void force_of(const streamid_model *model, const double *u, double *force) {
    for (int i = 0; i < model->inputs; i++) force[i] = is_finite(u[i]) ? u[i] - model->u_offset[i] : 0;
}

/* x = A x + B force */
static void coast(const streamid_model *model, double *x, const double *force) {
    double next[STREAMID_MAX_STATES] = {0};
    add_product(next, 1, model->A, x, model->states, model->states, 1);
    add_product(next, 1, model->B, force, model->states, model->inputs, 1);
    copy(x, next, model->states);
}

/* Move P on by one sample, and leave that sample's gain in work.gain, with zero columns for the outputs not read. */
static void advance_covariance(streamid_observer *observer, const unsigned char *read) {
    const streamid_model *model = &observer->model;
    const int n = model->states, p = model->outputs;
    double *P = observer->P, *gain = observer->work.gain, *tall = observer->work.tall;
    double *covariance = observer->work.covariance, *closed = observer->work.closed, *square = observer->work.square;

    if (!observer->uncertain) clear(P, n * n);
    clear(tall, n * p);
    add_product_transposed(tall, P, model->C, n, n, p);
    copy(covariance, observer->S, p * p);
    add_product(covariance, 1, model->C, tall, p, n, p);
    clear(gain, n * p);
    add_product(gain, 1, model->A, tall, n, n, p);
    add_product(gain, 1, model->K, observer->S, n, p, p);
    for (int j = 0; j < p; j++) {
        if (read[j]) continue;
        for (int i = 0; i < p; i++) covariance[i * p + j] = covariance[j * p + i] = i == j;
        for (int i = 0; i < n; i++) gain[i * p + j] = 0;
    }
    divide(gain, covariance, n, p);

    /* Joseph's form stays positive: P = (A - gain C) P (A - gain C)' + (K - gain) S (K - gain)' */
    copy(closed, model->A, n * n);
    add_product(closed, -1, gain, model->C, n, p, n);
    clear(square, n * n);
    add_product(square, 1, closed, P, n, n, n);
    clear(P, n * n);
    add_product_transposed(P, square, closed, n, n, n);
    for (int i = 0; i < n * p; i++) tall[i] = model->K[i] - gain[i];
    double trace = 0;
    for (int i = 0; i < n; i++) {
        double weighted[STREAMID_MAX_OUTPUTS] = {0};
        add_product(weighted, 1, tall + i * p, observer->S, 1, p, p);
        add_product(P + i * n, 1, tall, weighted, n, p, 1);
        trace += P[i * n + i];
    }
    observer->uncertain = !(trace <= observer->settled);
}

/* Advance one sample, given the input that acts on it and its outputs. */
static void predict(streamid_observer *observer, const double *u, const double *y) {
    const streamid_model *model = &observer->model;
    double force[STREAMID_MAX_INPUTS] = {0}, error[STREAMID_MAX_OUTPUTS] = {0};
    unsigned char read[STREAMID_MAX_OUTPUTS] = {0};
    int exact = !observer->uncertain;

    force_of(model, u, force);
    for (int j = 0; j < model->outputs; j++) error[j] = y[j] - model->y_offset[j];
    add_product(error, -1, model->C, observer->state, model->outputs, model->states, 1);
    add_product(error, -1, model->D, force, model->outputs, model->inputs, 1);
    for (int j = 0; j < model->outputs; j++) {
        read[j] = is_finite(y[j]) && !model->unused[j];
        if (!read[j]) error[j] = 0;
        if (!read[j] && !model->unused[j]) exact = 0;
    }
    if (!exact) advance_covariance(observer, read);
    coast(model, observer->state, force);
    add_product(observer->state, 1, exact ? model->K : observer->work.gain, error, model->states, model->outputs, 1);
}

/* The same for the remembered sample `back` before the newest, with inputs and outputs paired across the delay. */
static void predict_remembered(streamid_observer *observer, int back) {
    const int delay = observer->model.delay;
    predict(observer, observer->u[slot(observer, back + (delay > 0 ? delay : 0))],
            observer->y[slot(observer, back + (delay < 0 ? -delay : 0))]);
}

/* Take the state as unknown, of whatever size could explain the last `pairs` outputs. */
static void forget(streamid_observer *observer, int pairs) {
    const streamid_model *model = &observer->model;
    const int n = model->states, p = model->outputs;
    double power = 0, visibility[STREAMID_MAX_STATES] = {0};

    for (int j = 0; j < p; j++) {
        const double noise = observer->S[j * p + j];
        for (int back = 0; back < pairs && !model->unused[j]; back++) {
            const double y = observer->y[slot(observer, back + (model->delay < 0 ? -model->delay : 0))][j];
            if (is_finite(y)) power += (y - model->y_offset[j]) * (y - model->y_offset[j]) / noise;
        }
        for (int i = 0; i < n; i++) visibility[i] += model->C[j * n + i] * model->C[j * n + i] / noise;
    }
    clear(observer->P, n * n);
    for (int i = 0; i < n; i++) {
        /* The two states of a mode trade their energy, so either is as visible as the pair. */
        double seen = visibility[i];
        for (int k = 0; k < n; k++) seen += visibility[k] * model->A[k * n + i] * model->A[k * n + i];
        if (seen > 0) observer->P[i * n + i] = WIDE * (power / pairs + 1) / seen;
    }
    observer->uncertain = 1;
}

static void rest(streamid_observer *observer) {
    clear(observer->state, STREAMID_MAX_STATES);
    observer->uncertain = 0;
}

static void rebuild(streamid_observer *observer) {
    const int lag = magnitude(observer->model.delay), pairs = smaller(observer->remembered - lag, STREAMID_MEMORY);
    rest(observer);
    if (pairs > 0) forget(observer, pairs);
    for (int back = pairs - 1; back >= 0; back--) predict_remembered(observer, back);
    observer->remembered = smaller(observer->remembered, STREAMID_MEMORY + lag);
    if (!all_finite(observer->state, observer->model.states)) rest(observer);
}

/* The model's S made positive definite, with unit noise on the channels for which it gives none. */
static void take_noise(streamid_observer *observer) {
    const streamid_model *model = &observer->model;
    const int n = model->states, p = model->outputs;
    copy(observer->S, model->S, p * p);
    for (int j = 0; j < p; j++) observer->S[j * p + j] += model->S[j * p + j] > 0 ? RIDGE * model->S[j * p + j] : 1;
    clear(observer->work.tall, n * p);
    add_product(observer->work.tall, 1, model->K, observer->S, n, p, p);
    observer->settled = 0;
    add_product(&observer->settled, SETTLED, observer->work.tall, model->K, 1, n * p, 1);
}

static streamid_result check_model_sizes(const streamid_observer *observer, const streamid_model *model) {
    const streamid_model *known = &observer->model;
    if (model->inputs != known->inputs || model->outputs != known->outputs || !same_rate(model->dt, known->dt))
        return STREAMID_ERROR_RIG;
    if (model->states < 1) return STREAMID_ERROR_NUMBERS;
    if (model->states > STREAMID_MAX_STATES || model->delay > STREAMID_MAX_DELAY || model->delay < -STREAMID_MAX_DELAY)
        return STREAMID_ERROR_LIMITS;
    return STREAMID_OK;
}

streamid_result streamid_observer_init_(streamid_observer *observer, size_t size, int inputs, int outputs, double dt) {
    memset(observer, 0, size);
    const streamid_result result = size == sizeof *observer ? check_rig(inputs, outputs, dt) : STREAMID_ERROR_BUILD;
    if (result < 0) return result;
    observer->model.inputs = inputs;
    observer->model.outputs = outputs;
    observer->model.dt = dt;
    observer->model.basis = STREAMID_NO_BASIS;
    return STREAMID_OK;
}

streamid_result streamid_observer_adopt(streamid_observer *observer, const streamid_model *model) {
    const streamid_result result = check_model_sizes(observer, model);
    if (result < 0) return result;
    const int n = model->states, m = model->inputs, p = model->outputs;
    if (!(all_finite(model->A, n * n) && all_finite(model->B, n * m) && all_finite(model->C, p * n) &&
          all_finite(model->D, p * m) && all_finite(model->K, n * p) && all_finite(model->S, p * p) &&
          all_finite(model->u_offset, m) && all_finite(model->y_offset, p) && model->unused))
        return STREAMID_ERROR_NUMBERS;

    const streamid_model before = observer->model;
    observer->model = *model;
    take_noise(observer);
    if (model->basis == STREAMID_NO_BASIS || model->basis != before.basis || n != before.states ||
        model->delay != before.delay)
        rebuild(observer);
    return STREAMID_OK;
}

streamid_result streamid_observer_step(streamid_observer *observer, const double *u, const double *y) {
    const streamid_model *model = &observer->model;
    const uint64_t nan_bits = UINT64_C(0x7FF8000000000000);
    double missing;
    if (!model->states) return STREAMID_ERROR_EMPTY;
    memcpy(&missing, &nan_bits, sizeof missing);

    const int last = observer->newest, newest = observer->newest = (last + 1) % STREAMID_HISTORY_;
    for (int i = 0; i < model->inputs; i++)
        observer->u[newest][i] = u && is_finite(u[i]) ? u[i] : observer->remembered ? observer->u[last][i] : missing;
    for (int j = 0; j < model->outputs; j++) observer->y[newest][j] = y ? y[j] : missing;
    observer->remembered = smaller(observer->remembered + 1, STREAMID_MEMORY + magnitude(model->delay));

    if (observer->remembered > magnitude(model->delay))
        predict_remembered(observer, 0);
    else if (model->delay > 0) /* the input that acts now came before the first sample */
        predict(observer, model->u_offset, observer->y[newest]);
    if (all_finite(observer->state, model->states)) return STREAMID_OK;
    rest(observer);
    return STREAMID_ERROR_OVERFLOW;
}

void streamid_observer_forecast(const streamid_observer *observer, double *x) {
    const streamid_model *model = &observer->model;
    double force[STREAMID_MAX_INPUTS] = {0};
    copy(x, observer->state, model->states);
    for (int back = model->delay - 1; back >= 0; back--) {
        force_of(model, back < observer->remembered ? observer->u[slot(observer, back)] : model->u_offset, force);
        coast(model, x, force);
    }
}

/* ---- The law ----------------------------------------------------------------------------------------------------- */

/* out += left z + right (y - y_offset), for the last readings. */
static void add_terms(const streamid_controller *controller, double *out, const double *left, const double *right,
                      int rows) {
    const streamid_law *law = &controller->law;
    double deviation[STREAMID_MAX_OUTPUTS] = {0};
    for (int j = 0; j < law->outputs; j++) deviation[j] = controller->reading[j] - law->y_offset[j];
    add_product(out, 1, left, controller->state, rows, law->states, 1);
    add_product(out, 1, right, deviation, rows, law->outputs, 1);
}

/* Work out the command, as the law's own plus the bump; or with `wanted`, the bump that makes it that one. */
static void answer(streamid_controller *controller, const double *wanted) {
    const streamid_law *law = &controller->law;
    double own[STREAMID_MAX_INPUTS] = {0};
    copy(own, law->u_offset, law->inputs);
    add_terms(controller, own, law->C, law->D, law->inputs);
    for (int i = 0; i < law->inputs; i++) {
        if (wanted) controller->bump[i] = is_finite(wanted[i]) ? wanted[i] - own[i] : 0;
        controller->command[i] = own[i] + controller->bump[i];
    }
}

static void take_readings(streamid_controller *controller, const double *y) {
    for (int j = 0; y && j < controller->law.outputs; j++)
        if (is_finite(y[j])) controller->reading[j] = y[j];
}

static int has_direct_term(const streamid_law *law) {
    for (int i = 0; i < law->inputs * law->outputs; i++)
        if (law->D[i] != 0) return 1;
    return 0;
}

static streamid_result check_law_sizes(const streamid_controller *controller, const streamid_law *law) {
    const streamid_law *known = &controller->law;
    if (law->inputs != known->inputs || law->outputs != known->outputs || !same_rate(law->dt, known->dt))
        return STREAMID_ERROR_RIG;
    if (law->states < 0) return STREAMID_ERROR_NUMBERS;
    return law->states > STREAMID_MAX_LAW_STATES ? STREAMID_ERROR_LIMITS : STREAMID_OK;
}

streamid_result streamid_controller_init_(streamid_controller *controller, size_t size, int inputs, int outputs,
                                          double dt) {
    memset(controller, 0, size);
    const streamid_result result = size == sizeof *controller ? check_rig(inputs, outputs, dt) : STREAMID_ERROR_BUILD;
    if (result < 0) return result;
    controller->law.inputs = inputs;
    controller->law.outputs = outputs;
    controller->law.dt = dt;
    controller->law.basis = STREAMID_NO_BASIS;
    return STREAMID_OK;
}

streamid_result streamid_controller_adopt(streamid_controller *controller, const streamid_law *law) {
    const streamid_result result = check_law_sizes(controller, law);
    if (result < 0) return result;
    const int n = law->states, m = law->inputs, p = law->outputs;
    if (!(all_finite(law->A, n * n) && all_finite(law->B, n * p) && all_finite(law->C, m * n) &&
          all_finite(law->D, m * p) && all_finite(law->u_offset, m) && all_finite(law->y_offset, p)))
        return STREAMID_ERROR_NUMBERS;

    if (law->basis == STREAMID_NO_BASIS || law->basis != controller->law.basis || n != controller->law.states)
        clear(controller->state, STREAMID_MAX_LAW_STATES);
    controller->law = *law;
    controller->adopted = 1;
    if (controller->running) answer(controller, controller->command);
    return STREAMID_OK;
}

streamid_result streamid_controller_command(streamid_controller *controller, const double *y, double *u) {
    const streamid_law *law = &controller->law;
    if (!controller->adopted) return STREAMID_ERROR_EMPTY;
    if (!y && has_direct_term(law)) {
        streamid_controller_rest(controller);
        return STREAMID_ERROR_DIRECT;
    }
    if (!controller->running) copy(controller->reading, law->y_offset, law->outputs);
    take_readings(controller, y);
    answer(controller, controller->running ? NULL : u);
    if (!all_finite(controller->command, law->inputs)) {
        streamid_controller_rest(controller);
        return STREAMID_ERROR_OVERFLOW;
    }
    controller->running = 1;
    copy(u, controller->command, law->inputs);
    return STREAMID_OK;
}

void streamid_controller_step(streamid_controller *controller, const double *y) {
    const streamid_law *law = &controller->law;
    double next[STREAMID_MAX_LAW_STATES] = {0};
    if (!controller->running) return;
    take_readings(controller, y);
    add_terms(controller, next, law->A, law->B, law->states);
    copy(controller->state, next, law->states);
    /* A bump ends at zero, since many processors are slow on the subnormal numbers that it would sink to. */
    for (int i = 0; i < law->inputs; i++) controller->bump[i] *= size_of(controller->bump[i]) > 1e-300 ? BUMP_DECAY : 0;
    answer(controller, NULL);
}

void streamid_controller_rest(streamid_controller *controller) {
    clear(controller->state, STREAMID_MAX_LAW_STATES);
    controller->running = 0;
}

/* ---- Packets ----------------------------------------------------------------------------------------------------- */

#define MAGIC "SIDG"
#define FORMAT 1
#define HEAD_BYTES 104
#define CHECKSUM_BYTES 4

typedef struct {
    unsigned status;
    uint32_t rig, model_number, law_number; /* a number is 0 if there is no model, or no law */
    uint64_t session, sequence, version;
    double sent, lease;
    streamid_model model; /* these two lack their arrays, which are still bytes */
    streamid_law law;
    const unsigned char *model_bytes, *law_bytes, *unused;
} parsed_packet;

/* CRC-32 as in Ethernet and zlib, four bits at a time. */
static uint32_t checksum(const unsigned char *bytes, size_t size) {
    uint32_t table[16], sum = UINT32_C(0xFFFFFFFF);
    for (uint32_t i = 0; i < 16; i++) {
        table[i] = i;
        for (int bit = 0; bit < 4; bit++) table[i] = table[i] >> 1 ^ (table[i] & 1 ? UINT32_C(0xEDB88320) : 0);
    }
    for (size_t i = 0; i < size; i++) {
        sum ^= bytes[i];
        sum = sum >> 4 ^ table[sum & 15];
        sum = sum >> 4 ^ table[sum & 15];
    }
    return ~sum;
}

/* Each `take` reads at `*at` and moves it on, byte by byte: alignment and the target's byte order do not matter. */
static uint64_t take_unsigned(const unsigned char **at, int size) {
    uint64_t value = 0;
    for (int i = 0; i < size; i++) value |= (uint64_t)(*at)[i] << 8 * i;
    *at += size;
    return value;
}

static int take_short(const unsigned char **at) {
    const long value = (long)take_unsigned(at, 2);
    return (int)(value < 0x8000 ? value : value - 0x10000);
}

static int64_t take_long(const unsigned char **at) {
    const uint64_t bits = take_unsigned(at, 8);
    int64_t value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static double take_double(const unsigned char **at) {
    const uint64_t bits = take_unsigned(at, 8);
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static const double *take_array(const unsigned char **at, double **room, int count) {
    const double *array = *room;
    for (int i = 0; i < count; i++) *(*room)++ = take_double(at);
    return array;
}

static void parse_head(const unsigned char *at, parsed_packet *packet) {
    packet->status = (unsigned)take_unsigned(&at, 2);
    packet->session = take_unsigned(&at, 8);
    packet->sequence = take_unsigned(&at, 8);
    packet->sent = take_double(&at);
    packet->lease = take_double(&at);
    packet->rig = (uint32_t)take_unsigned(&at, 4);
    packet->law.inputs = packet->model.inputs = take_short(&at);
    packet->law.outputs = packet->model.outputs = take_short(&at);
    packet->law.dt = packet->model.dt = take_double(&at);
    packet->model_number = (uint32_t)take_unsigned(&at, 4);
    packet->model.states = take_short(&at);
    packet->model.delay = take_short(&at);
    packet->model.basis = take_long(&at);
    packet->version = take_unsigned(&at, 8);
    packet->law_number = (uint32_t)take_unsigned(&at, 4);
    packet->law.states = take_short(&at);
    at += 2;
    packet->law.basis = take_long(&at);
    packet->law.margin = take_double(&at);
}

/* Check all that the packet says of itself, so that taking it cannot fail half-way. */
static streamid_result parse(const streamid_target *target, const unsigned char *bytes, size_t size,
                             parsed_packet *packet) {
    if (!bytes || size < 6 + CHECKSUM_BYTES || memcmp(bytes, MAGIC, 4)) return STREAMID_ERROR_DAMAGED;
    const unsigned char *at = bytes + size - CHECKSUM_BYTES;
    if (take_unsigned(&at, CHECKSUM_BYTES) != checksum(bytes, size - CHECKSUM_BYTES)) return STREAMID_ERROR_DAMAGED;
    at = bytes + 4;
    if (take_unsigned(&at, 2) != FORMAT) return STREAMID_ERROR_FORMAT;
    if (size < HEAD_BYTES + CHECKSUM_BYTES) return STREAMID_ERROR_DAMAGED;
    parse_head(at, packet);
    if (packet->rig != target->rig) return STREAMID_ERROR_RIG;
    if (!is_finite(packet->sent) || !is_finite(packet->lease)) return STREAMID_ERROR_NUMBERS;

    const size_t m = (size_t)target->observer.model.inputs, p = (size_t)target->observer.model.outputs;
    size_t model_count = 0, law_count = 0, flags = 0;
    if (packet->model_number) {
        const streamid_result result = check_model_sizes(&target->observer, &packet->model);
        if (result < 0) return result;
        const size_t n = (size_t)packet->model.states;
        model_count = (n + p) * (n + m + p) + m + p;
        flags = p;
    } else if (packet->status == STREAMID_VALID || packet->law_number) {
        return STREAMID_ERROR_DAMAGED;
    }
    if (packet->law_number) {
        const streamid_result result = check_law_sizes(&target->controller, &packet->law);
        if (result < 0) return result;
        if (!(packet->law.margin > 1)) return STREAMID_ERROR_NUMBERS;
        const size_t n = (size_t)packet->law.states;
        law_count = (n + m) * (n + p) + m + p;
    }
    if (size != HEAD_BYTES + 8 * (model_count + law_count) + flags + CHECKSUM_BYTES) return STREAMID_ERROR_DAMAGED;

    at = packet->model_bytes = bytes + HEAD_BYTES;
    packet->law_bytes = packet->model_bytes + 8 * model_count;
    packet->unused = packet->law_bytes + 8 * law_count;
    while (at < packet->unused)
        if (!is_finite(take_double(&at))) return STREAMID_ERROR_NUMBERS;
    return STREAMID_OK;
}

static void take_model(streamid_target *target, const parsed_packet *packet) {
    streamid_model model = packet->model;
    const int n = model.states, m = model.inputs, p = model.outputs;
    const unsigned char *at = packet->model_bytes;
    double *room = target->model_numbers;
    model.A = take_array(&at, &room, n * n);
    model.B = take_array(&at, &room, n * m);
    model.C = take_array(&at, &room, p * n);
    model.D = take_array(&at, &room, p * m);
    model.K = take_array(&at, &room, n * p);
    model.S = take_array(&at, &room, p * p);
    model.u_offset = take_array(&at, &room, m);
    model.y_offset = take_array(&at, &room, p);
    memcpy(target->unused, packet->unused, (size_t)p);
    model.unused = target->unused;
    streamid_observer_adopt(&target->observer, &model);
    target->model_number = packet->model_number;
    target->version = packet->version;
}

static void take_law(streamid_target *target, const parsed_packet *packet) {
    streamid_law law = packet->law;
    const int n = law.states, m = law.inputs, p = law.outputs;
    const unsigned char *at = packet->law_bytes;
    double *room = target->law_numbers;
    law.A = take_array(&at, &room, n * n);
    law.B = take_array(&at, &room, n * p);
    law.C = take_array(&at, &room, m * n);
    law.D = take_array(&at, &room, m * p);
    law.u_offset = take_array(&at, &room, m);
    law.y_offset = take_array(&at, &room, p);
    streamid_controller_adopt(&target->controller, &law);
    target->law_number = packet->law_number;
}

/* Place the packet in its relay's sequence, and work out when its lease ends.
 *
 * The two clocks have different origins, so a packet's age is how much longer it took than the quickest so far. That
 * means something only once packets have come at the pace at which they were sent: a backlog comes faster. */
static streamid_result check_timing(streamid_target *target, const parsed_packet *packet, double now) {
    const double offset = now - packet->sent;
    const int continues = target->heard && packet->session == target->session;
    if (continues && packet->sequence < target->sequence) return STREAMID_ERROR_REORDERED;
    if (!continues) target->model_number = target->law_number = 0;

    const double least = target->offset + CLOCK_DRIFT * (now - target->received);
    if (!continues || now < target->received || (!target->live && offset < least - JITTER)) {
        target->live = 0;
        target->offset = offset;
        target->steady_since = now;
    } else {
        target->offset = offset < least ? offset : least;
        if (now - target->steady_since >= PROBATION && offset < least + JITTER) target->live = 1;
    }
    target->heard = 1;
    target->session = packet->session;
    target->sequence = packet->sequence;
    target->received = now;
    target->expires = packet->sent + target->offset + packet->lease;
    return now < target->expires ? STREAMID_OK : STREAMID_ERROR_LATE;
}

static int is_fresh(const streamid_target *target, double now) {
    return target->refusal == STREAMID_OK && target->live && now > target->received - JITTER && now < target->expires;
}

streamid_result streamid_init_(streamid_target *target, size_t size, const char *rig, int inputs, int outputs,
                               double dt) {
    memset(target, 0, size);
    if (size != sizeof *target) return STREAMID_ERROR_BUILD;
    if (!rig) return STREAMID_ERROR_RIG;
    target->rig = checksum((const unsigned char *)rig, strlen(rig));
    const streamid_result result = streamid_observer_init(&target->observer, inputs, outputs, dt);
    return result < 0 ? result : streamid_controller_init(&target->controller, inputs, outputs, dt);
}

streamid_result streamid_receive(streamid_target *target, const void *bytes, size_t size, double now) {
    parsed_packet packet = {0};
    streamid_result result = is_finite(now) ? parse(target, bytes, size, &packet) : STREAMID_ERROR_NUMBERS;
    if (result == STREAMID_OK) {
        /* A copy of the newest packet says nothing new: it neither renews the lease nor ends a refusal. */
        if (target->heard && packet.session == target->session && packet.sequence == target->sequence) return result;
        result = check_timing(target, &packet, now);
    }
    target->refusal = result;
    if (result < 0) return result;

    target->status = packet.status < STREAMID_HELD ? (streamid_status)packet.status : STREAMID_HELD;
    target->has_law = packet.law_number != 0;
    if (target->has_law && packet.law_number != target->law_number) take_law(target, &packet);
    if (!packet.model_number || packet.model_number == target->model_number) return STREAMID_OK;
    take_model(target, &packet);
    return STREAMID_SWAPPED;
}

int streamid_is_valid(const streamid_target *target, double now) {
    return streamid_status_at(target, now) == STREAMID_VALID;
}

streamid_status streamid_status_at(const streamid_target *target, double now) {
    /* That the model is known to be wrong matters more than that the relay has gone quiet. */
    if (target->status == STREAMID_CHANGE) return STREAMID_CHANGE;
    if (target->refusal != STREAMID_OK) return STREAMID_REFUSED;
    return !target->heard || is_fresh(target, now) ? target->status : STREAMID_STALE;
}

int streamid_command(streamid_target *target, const double *y, double *u, double now) {
    if (target->has_law && is_fresh(target, now))
        return streamid_controller_command(&target->controller, y, u) == STREAMID_OK;
    streamid_controller_rest(&target->controller);
    return 0;
}

streamid_result streamid_step(streamid_target *target, const double *u, const double *y) {
    streamid_controller_step(&target->controller, y);
    return streamid_observer_step(&target->observer, u, y);
}
