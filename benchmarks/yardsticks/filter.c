/* The RBMCDA filter for the paper's model; c_filter.py prepares the arguments.
 *
 * On each axis a target is (centre c, offset d = position - centre). Slots come last, LANES to a
 * block, and hold their state as of their last detection: every live block is scored in one vector
 * pass, and only the chosen slot is written.
 */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifdef __AVX512F__
#define LANES 16
#pragma GCC target("prefer-vector-width=512")
#else
#define LANES 8
#endif

typedef struct { float c[LANES], d[LANES], cc[LANES], cd[LANES], dd[LANES]; } Axis;
typedef struct { float used[LANES], time[LANES]; Axis axis[2]; } Block;
typedef struct { float rate, range_var, noise_var; } Model;
/* The predicted offset's moments, the residual and its variance. */
typedef struct { float d, cd, dd, residual, variance; } Prediction;

/* exp(x) for x <= 0, to float32 accuracy down to -60, in a form that compilers vectorise. */
static inline float decay(float x) {
    x = fmaxf(x, -60.0f) * 1.44269504f;
    int32_t whole = (int32_t)(x - 0.5f);
    float f = (x - (float)whole) * 0.69314718f;
    union { int32_t bits; float value; } scale = {(whole + 127) << 23};
    float tail = 1 / 6.0f + f * (1 / 24.0f + f * (1 / 120.0f + f * (1 / 720.0f)));
    return scale.value * (1 + f * (1 + f * (0.5f + f * tail)));
}

/* SplitMix64, cut to a float in [0, 1). */
static inline float uniform(uint64_t *state) {
    uint64_t z = *state += 0x9e3779b97f4a7c15u;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
    z = (z ^ z >> 27) * 0x94d049bb133111ebu;
    return (float)(int32_t)((z ^ z >> 31) >> 40) * 0x1p-24f;
}

static inline Prediction predict(const Axis *s, int j, float a, float y, Model model) {
    Prediction p;
    p.d = a * s->d[j];
    p.cd = a * s->cd[j];
    p.dd = model.range_var + a * a * (s->dd[j] - model.range_var);
    p.residual = y - s->c[j] - p.d;
    p.variance = s->cc[j] + 2 * p.cd + p.dd + model.noise_var;
    return p;
}

/* Write the density of y, times 2π, under each slot of a block; return its sum over those in use. */
static inline float score(const Block *b, float time, const float *y, Model model,
                          float *restrict density) {
    float sum = 0;
#pragma GCC unroll 1
    for (int j = 0; j < LANES; j++) {
        float a = decay(model.rate * (b->time[j] - time));
        Prediction u = predict(&b->axis[0], j, a, y[0], model);
        Prediction v = predict(&b->axis[1], j, a, y[1], model);
        float root = 1 / sqrtf(u.variance * v.variance);
        float square = u.residual * u.residual * v.variance + v.residual * v.residual * u.variance;
        density[j] = root * decay(-0.5f * square * root * root);
        sum += density[j] * b->used[j];
    }
    return sum;
}

static inline void update(Block *b, int j, float time, const float *y, Model model) {
    float a = decay(model.rate * (b->time[j] - time));
    b->time[j] = time;
    b->used[j] = 1;
    for (int i = 0; i < 2; i++) {
        Axis *s = &b->axis[i];
        Prediction p = predict(s, j, a, y[i], model);
        float cy = s->cc[j] + p.cd, dy = p.cd + p.dd, precision = 1 / p.variance;
        s->c[j] += cy * precision * p.residual;
        s->d[j] = p.d + dy * precision * p.residual;
        s->cc[j] -= cy * cy * precision;
        s->cd[j] = p.cd - cy * dy * precision;
        s->dd[j] = p.dd - dy * dy * precision;
    }
}

/* How many of the first `size` running sums of `weight` do not pass `u`, without a branch. */
static inline int pick(const float *weight, int size, float u) {
    int j = 0;
    for (int i = 0; i < size; i++) j += (u -= weight[i]) >= 0;
    return j;
}

/* p_old and p_new are [num_detections][num_slots + 1]. Returns 1 when memory runs out. */
int rbmcda(int num_detections, int n, int num_slots, uint64_t seed, float rate, float range_var,
           float noise_var, const float *time, const float *y, const float *birth_var,
           const float *p_old, const float *p_new, double *log_likelihood) {
    const Model model = {rate, range_var, noise_var};
    const size_t blocks = (num_slots + LANES - 1) / LANES;
    Block *storage = aligned_alloc(4 * LANES, 2 * n * blocks * sizeof(Block));
    float (*density)[blocks * LANES] = aligned_alloc(4 * LANES, n * sizeof *density);
    if (!storage || !density) return free(storage), free(density), 1;
    Block *state = storage, *spare = storage + n * blocks;
    int count[n], spare_count[n], slot[n];
    float weight[n], cumulative[n], seen[n], birth[LANES];

    /* An unused slot holds the birth density, which is stationary: a birth is a plain update. */
    Block empty = {0};
    for (int j = 0; j < LANES; j++) {
        empty.time[j] = time[0];
        for (int i = 0; i < 2; i++) {
            empty.axis[i].cc[j] = birth_var[i];
            empty.axis[i].dd[j] = range_var;
        }
    }
    for (int i = 0; i < n; i++) count[i] = 0, weight[i] = 1.0f / n;
    *log_likelihood = -num_detections * log(2 * M_PI);

    for (int k = 0; k < num_detections; k++, y += 2) {
        const float *old = p_old + k * (num_slots + 1), *new = p_new + k * (num_slots + 1);
        score(&empty, time[k], y, model, birth);
        float total = 0, squares = 0;
        /* Three short loops let the processor overlap particles, which one long loop does not. */
        for (int i = 0; i < n; i++) {
            seen[i] = 0;
            for (int b = 0; b * LANES < count[i]; b++)
                seen[i] += score(state + i * blocks + b, time[k], y, model, density[i] + b * LANES);
        }
        for (int i = 0; i < n; i++) {
            int live = count[i];
            float evidence = old[live] * seen[i] + new[live] * birth[0];
            float u = uniform(&seed) * evidence;
            if (u < old[live] * seen[i] || live == num_slots) {
                slot[i] = pick(density[i], live - 1, u / old[live]);
            } else {
                if (live % LANES == 0) state[i * blocks + live / LANES] = empty;
                slot[i] = count[i]++;
            }
            cumulative[i] = total += weight[i] *= evidence;
        }
        for (int i = 0; i < n; i++)
            update(state + i * blocks + slot[i] / LANES, slot[i] % LANES, time[k], y, model);
        *log_likelihood += log(total);
        for (int i = 0; i < n; i++) {
            weight[i] /= total;
            squares += weight[i] * weight[i];
        }
        if (squares * n <= 4) continue;

        for (int i = 0; i < n; i++) {
            float u = uniform(&seed) * total;
            int parent = 0;
            for (int size = n; size > 1; size -= size / 2)
                parent += cumulative[parent + size / 2 - 1] <= u ? size / 2 : 0;
            spare_count[i] = count[parent];
            memcpy(spare + i * blocks, state + parent * blocks,
                   (count[parent] + LANES - 1) / LANES * sizeof(Block));
            weight[i] = 1.0f / n;
        }
        memcpy(count, spare_count, sizeof count);
        Block *previous = state;
        state = spare, spare = previous;
    }
    free(storage), free(density);
    return 0;
}
