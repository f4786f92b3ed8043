/* streamid on a real-time target: a state observer, a control law, and the receiving end of `streamid relay`.
 *
 * C99 with 64-bit IEEE doubles. Nothing here allocates, blocks, reads a clock or keeps global state. Matrices are
 * stored row by row. A struct belongs to one thread at a time and must not be copied or moved once it is initialised.
 * Read the members that are marked public, and write none.
 */
#ifndef STREAMID_H
#define STREAMID_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* These size the structs. Override them with -D, alike for every file that includes this one. */
#ifndef STREAMID_MAX_STATES
#define STREAMID_MAX_STATES 64
#endif
#ifndef STREAMID_MAX_LAW_STATES
#define STREAMID_MAX_LAW_STATES (STREAMID_MAX_STATES + 16) /* a design adds states for its delay and its roll-off */
#endif
#ifndef STREAMID_MAX_INPUTS
#define STREAMID_MAX_INPUTS 8
#endif
#ifndef STREAMID_MAX_OUTPUTS
#define STREAMID_MAX_OUTPUTS 16
#endif
#ifndef STREAMID_MAX_DELAY
#define STREAMID_MAX_DELAY 250 /* samples, of either sign */
#endif
#ifndef STREAMID_MEMORY
#define STREAMID_MEMORY 250 /* samples from which the state is rebuilt in a new basis, at a cost in proportion */
#endif

#define STREAMID_MAX_PACKET 65507 /* bytes; a receive buffer of this size cuts no packet short */
#define STREAMID_NO_BASIS (-1)    /* for states that share their meaning with no others */

/* What a call did. Failures are negative. */
typedef enum {
    STREAMID_OK = 0,
    STREAMID_SWAPPED = 1, /* the packet brought a new model: whatever you derive from it is due again */
    STREAMID_ERROR_LIMITS = -1,
    STREAMID_ERROR_BUILD = -2,
    STREAMID_ERROR_RIG = -3,
    STREAMID_ERROR_NUMBERS = -4,
    STREAMID_ERROR_EMPTY = -5,
    STREAMID_ERROR_OVERFLOW = -6,
    STREAMID_ERROR_DAMAGED = -7,
    STREAMID_ERROR_FORMAT = -8,
    STREAMID_ERROR_REORDERED = -9,
    STREAMID_ERROR_LATE = -10,
    STREAMID_ERROR_DIRECT = -11
} streamid_result;

/* The cause and the remedy, as a sentence. */
const char *streamid_explain(streamid_result result);

/* ---- The observer ------------------------------------------------------------------------------------------------
 *
 *     f[k]   = u[k - delay] - u_offset
 *     e[k]   = y[k] - y_offset - C x[k] - D f[k]
 *     x[k+1] = A x[k] + B f[k] + K e[k]
 */

/* A header from Model.save gives one: `static const streamid_model model = MODEL_INITIALIZER;` */
typedef struct {
    int states, inputs, outputs, delay;
    double dt;
    int64_t basis; /* while it stays the same, so does the meaning of the states */
    const double *A, *B, *C, *D, *K;
    const double *S; /* the covariance of e; zeros if it is unknown */
    const double *u_offset, *y_offset;
    const unsigned char *unused; /* for each output, 1 if the model goes on without it */
} streamid_model;

#define STREAMID_HISTORY_ (STREAMID_MEMORY + STREAMID_MAX_DELAY)

typedef struct {
    streamid_model model;              /* public; it has no states until one is adopted */
    double state[STREAMID_MAX_STATES]; /* public */

    int uncertain; /* whether missing readings have left the state an error, of covariance P */
    double settled, S[STREAMID_MAX_OUTPUTS * STREAMID_MAX_OUTPUTS], P[STREAMID_MAX_STATES * STREAMID_MAX_STATES];
    int newest, remembered;
    double u[STREAMID_HISTORY_][STREAMID_MAX_INPUTS], y[STREAMID_HISTORY_][STREAMID_MAX_OUTPUTS];
    struct { /* here, so that the stack stays small */
        double gain[STREAMID_MAX_STATES * STREAMID_MAX_OUTPUTS];
        double tall[STREAMID_MAX_STATES * STREAMID_MAX_OUTPUTS];
        double covariance[STREAMID_MAX_OUTPUTS * STREAMID_MAX_OUTPUTS];
        double closed[STREAMID_MAX_STATES * STREAMID_MAX_STATES], square[STREAMID_MAX_STATES * STREAMID_MAX_STATES];
    } work;
} streamid_observer;

/* Start with no model, for a rig with so many channels and `dt` seconds per sample. */
#define streamid_observer_init(observer, inputs, outputs, dt) \
    streamid_observer_init_(observer, sizeof(streamid_observer), inputs, outputs, dt)
streamid_result streamid_observer_init_(streamid_observer *observer, size_t size, int inputs, int outputs, double dt);

/* Swap to `model`, whose arrays must last while it is in use. Within a basis the state is kept. In a new one it is
 * rebuilt from recent samples, which takes as long as STREAMID_MEMORY steps with a reading missing. A model that is
 * refused changes nothing. */
streamid_result streamid_observer_adopt(streamid_observer *observer, const streamid_model *model);

/* Take sample k, and leave x[k+1] in `state`; with a negative delay, x[k+1+delay].
 *
 * `u` is the whole input that was applied, not shifted for the delay. A missing input (NaN or infinity) keeps its last
 * value. A missing output is skipped, and the gain on the rest is adjusted. NULL means that all are missing. */
streamid_result streamid_observer_step(streamid_observer *observer, const double *u, const double *y);

/* The state on which the next input will act: the one to feed back, whatever the delay. `x` takes `model.states`
 * numbers, and a swap can change that: give it room for STREAMID_MAX_STATES. */
void streamid_observer_forecast(const streamid_observer *observer, double *x);

/* ---- The law -----------------------------------------------------------------------------------------------------
 *
 *     u[k]   = u_offset + C z[k] + D (y[k] - y_offset)
 *     z[k+1] = A z[k] + B (y[k] - y_offset)
 */

/* `inputs` and `outputs` are the rig's. A header from streamid.save_header gives one: MODEL_LAW_INITIALIZER. */
typedef struct {
    int states, inputs, outputs;
    double dt;
    int64_t basis;
    double margin; /* of its certificate */
    const double *A, *B, *C, *D;
    const double *u_offset, *y_offset;
} streamid_law;

typedef struct {
    streamid_law law; /* public */

    int adopted, running;
    double state[STREAMID_MAX_LAW_STATES], reading[STREAMID_MAX_OUTPUTS], bump[STREAMID_MAX_INPUTS];
    double command[STREAMID_MAX_INPUTS]; /* the next one, should the readings stay as they are */
} streamid_controller;

/* Start with no law. */
#define streamid_controller_init(controller, inputs, outputs, dt) \
    streamid_controller_init_(controller, sizeof(streamid_controller), inputs, outputs, dt)
streamid_result streamid_controller_init_(streamid_controller *controller, size_t size, int inputs, int outputs,
                                          double dt);

/* Swap to `law`, whose arrays must last while it is in use. Within a basis its state is kept; in a new one it starts
 * from rest. The step in the command is let out over about a hundred samples. A law that is refused changes nothing. */
streamid_result streamid_controller_adopt(streamid_controller *controller, const streamid_law *law);

/* Write the command u[k], which is always finite. On a failure `u` is left as it was, and the law comes to rest.
 *
 * On entry `u` holds your own command, without dither: a law that starts from rest takes over from that one without a
 * bump. `y` is y[k] if you read it before you apply u[k], and else NULL, which a law with a direct term refuses. Never
 * pass y[k-1]: the certificate does not cover that delay. */
streamid_result streamid_controller_command(streamid_controller *controller, const double *y, double *u);

/* End sample k with y[k]. A missing output keeps its last value. */
void streamid_controller_step(streamid_controller *controller, const double *y);

/* Forget the law's state. Call this when something else has been driving the rig. */
void streamid_controller_rest(streamid_controller *controller);

/* ---- Both, kept up to date by `streamid relay` ------------------------------------------------------------------- */

/* A gain's status and reason in one. All but STREAMID_VALID mean that it is held. */
typedef enum {
    STREAMID_WAITING = 0, /* there is no gain yet */
    STREAMID_VALID = 1,
    STREAMID_CHANGE = 2,
    STREAMID_EXCITATION = 3,
    STREAMID_UNCERTAIN = 4,
    STREAMID_FEEDBACK = 5,
    STREAMID_SENSOR = 6,
    STREAMID_FIT = 7,
    STREAMID_STALE = 8, /* also when the relay is silent, or not yet known to be live */
    STREAMID_FROZEN = 9,
    STREAMID_RESTORED = 10,
    STREAMID_REPLAY = 11,
    STREAMID_OVERLOAD = 12,
    STREAMID_FAULT = 13,
    STREAMID_TOO_LARGE = 14, /* the model does not fit in a datagram */
    STREAMID_HELD = 15,      /* for a reason that is newer than this library */
    STREAMID_REFUSED = 16    /* the last packet was; `refusal` says why */
} streamid_status;

#define STREAMID_NUMBERS_(states) \
    (((states) + STREAMID_MAX_INPUTS) * ((states) + STREAMID_MAX_OUTPUTS) + STREAMID_MAX_INPUTS + STREAMID_MAX_OUTPUTS)

typedef struct {
    streamid_observer observer;     /* public */
    streamid_controller controller; /* public */
    uint64_t version;               /* public: that of the observer's gain */
    streamid_result refusal;        /* public: why the last packet was refused, or STREAMID_OK */

    uint32_t rig, model_number, law_number;
    uint64_t session, sequence;
    int heard, live, has_law;
    streamid_status status;
    double received, expires, offset, steady_since;
    double model_numbers[STREAMID_NUMBERS_(STREAMID_MAX_STATES) +
                         (STREAMID_MAX_STATES + STREAMID_MAX_OUTPUTS) * STREAMID_MAX_OUTPUTS];
    double law_numbers[STREAMID_NUMBERS_(STREAMID_MAX_LAW_STATES)];
    unsigned char unused[STREAMID_MAX_OUTPUTS];
} streamid_target;

/* Start with no gain, for the rig of this name (UTF-8). Packets for any other rig, channels or rate are refused. */
#define streamid_init(target, rig, inputs, outputs, dt) \
    streamid_init_(target, sizeof(streamid_target), rig, inputs, outputs, dt)
streamid_result streamid_init_(streamid_target *target, size_t size, const char *rig, int inputs, int outputs,
                               double dt);

/* Take one datagram. Pass every one that is waiting before you ask for the status or a command.
 *
 * `now` is in seconds, from any origin, on a clock that never stops or steps and is right to 0.1 %. A packet that is
 * refused leaves the model as it was, and holds the gain until a good one comes. */
streamid_result streamid_receive(streamid_target *target, const void *packet, size_t size, double now);

/* 1 if the gain is safe to act on, else 0. */
int streamid_is_valid(const streamid_target *target, double now);

streamid_status streamid_status_at(const streamid_target *target, double now);

/* Begin a sample, with your own fallback command in `u`. While the relay vouches for a law, this replaces it with the
 * law's and returns 1. Otherwise it returns 0. `y` is as for streamid_controller_command. */
int streamid_command(streamid_target *target, const double *y, double *u, double now);

/* End a sample: step the observer and the law, with the whole input that was applied and the outputs. */
streamid_result streamid_step(streamid_target *target, const double *u, const double *y);

#ifdef __cplusplus
}
#endif

#endif
