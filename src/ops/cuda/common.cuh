// What the kernels share. Every block has THREADS threads, and no kernel uses atomics, so sums
// are taken in the same order in every run. launch.rs packs the structs that are arguments.

constexpr int THREADS = 256;
constexpr int LANES = 32;
constexpr int WARPS = THREADS / LANES;
constexpr unsigned ALL_LANES = 0xffffffffu;
constexpr unsigned NO_ROW = 0xffffffffu;

#define KERNEL extern "C" __global__ void __launch_bounds__(THREADS)
#define HELPER static __device__ __forceinline__

HELPER int lane() { return threadIdx.x % LANES; }
HELPER int warp() { return threadIdx.x / LANES; }
HELPER size_t thread_number() { return size_t(blockIdx.x) * THREADS + threadIdx.x; }
HELPER size_t warp_number() { return size_t(blockIdx.x) * WARPS + warp(); }

HELPER float sigmoid(float x) { return 1.0f / (1.0f + expf(-x)); }

// One value of a matrix, for kernels with a thread for each.
struct Element {
    size_t index;
    int row, col;
};

// A thread beyond the matrix gets a row beyond it.
HELPER Element my_element(int cols) {
    size_t index = thread_number();
    return {index, int(index / cols), int(index % cols)};
}

// Dropout, bit for bit as in dropout.rs. With no keys, nothing is dropped.
struct Mask {
    const unsigned* row_keys;
    unsigned key, threshold;
    float scale;
};

HELPER float factor(Mask mask, int row, int col) {
    if (!mask.row_keys) return 1.0f;
    unsigned bits = (mask.row_keys[row] ^ mask.key) + 0x9e3779b9u * unsigned(col);
    bits = (bits ^ (bits >> 16)) * 0x85ebca6bu;
    bits = (bits ^ (bits >> 13)) * 0xc2b2ae35u;
    return bits < mask.threshold ? 0.0f : mask.scale;
}

// A matrix that cuBLAS reads: f32 or bf16.
struct Operand {
    void* data;
    int is_bf16;
};

HELPER float load(Operand operand, size_t index) {
    if (!operand.is_bf16) return static_cast<float*>(operand.data)[index];
    return __uint_as_float(unsigned(static_cast<unsigned short*>(operand.data)[index]) << 16);
}

HELPER void store(Operand operand, size_t index, float value) {
    if (!operand.is_bf16) {
        static_cast<float*>(operand.data)[index] = value;
        return;
    }
    // To the nearest, and to even at a tie. A NaN could carry over into the sign.
    unsigned bits = __float_as_uint(value);
    bits = value != value ? 0x7fc00000u : bits + 0x7fffu + ((bits >> 16) & 1);
    static_cast<unsigned short*>(operand.data)[index] = (unsigned short)(bits >> 16);
}

// A gradient. The first to reach a tensor is written, and later ones are added.
struct Sink {
    float* data;
    int adds;
};

HELPER void put(Sink sink, size_t index, float value) {
    sink.data[index] = sink.adds ? sink.data[index] + value : value;
}

HELPER float warp_sum(float value) {
    for (int gap = LANES / 2; gap > 0; gap /= 2) value += __shfl_xor_sync(ALL_LANES, value, gap);
    return value;
}

HELPER float warp_max(float value) {
    for (int gap = LANES / 2; gap > 0; gap /= 2) {
        value = fmaxf(value, __shfl_xor_sync(ALL_LANES, value, gap));
    }
    return value;
}

// Every thread of the block calls this, and each gets the sum, or else the maximum.
HELPER float across_block(float value, bool is_sum) {
    __shared__ float parts[WARPS];
    value = is_sum ? warp_sum(value) : warp_max(value);
    if (lane() == 0) parts[warp()] = value;
    __syncthreads();
    value = parts[0];
    for (int part = 1; part < WARPS; part++) {
        value = is_sum ? value + parts[part] : fmaxf(value, parts[part]);
    }
    __syncthreads();
    return value;
}

HELPER float block_sum(float value) { return across_block(value, true); }
HELPER float block_max(float value) { return across_block(value, false); }

// log(sum(exp(logits + bias))), by the whole block.
HELPER float log_normaliser(const float* logits, const float* bias, int words) {
    float top = -INFINITY, exps = 0.0f;
    for (int word = threadIdx.x; word < words; word += THREADS) {
        top = fmaxf(top, logits[word] + bias[word]);
    }
    top = block_max(top);
    for (int word = threadIdx.x; word < words; word += THREADS) {
        exps += expf(logits[word] + bias[word] - top);
    }
    return top + logf(block_sum(exps));
}

// Sums down the columns. A block takes LANES columns of one stripe of the rows. A single stripe
// adds to `sums`; several each write a row of `sums`, for a second launch to add up.
struct Columns {
    float* sums;
    int rows, cols, stripes;
};

template <class Term>
HELPER void sum_columns(Columns columns, Term term) {
    __shared__ float parts[WARPS][LANES];
    int stripe = blockIdx.x % columns.stripes;
    int col = blockIdx.x / columns.stripes * LANES + lane();
    float sum = 0.0f;
    if (col < columns.cols) {
        for (int row = stripe * WARPS + warp(); row < columns.rows; row += columns.stripes * WARPS) {
            sum += term(row, col);
        }
    }
    parts[warp()][lane()] = sum;
    __syncthreads();
    if (warp() != 0 || col >= columns.cols) return;
    for (int part = 1; part < WARPS; part++) sum += parts[part][lane()];
    put({columns.sums, columns.stripes == 1}, size_t(stripe) * columns.cols + col, sum);
}

KERNEL add_column_sums(Columns columns, const float* x) {
    sum_columns(columns, [&](int row, int col) { return x[size_t(row) * columns.cols + col]; });
}

KERNEL to_operand(const float* x, Operand operand, size_t count) {
    if (thread_number() < count) store(operand, thread_number(), x[thread_number()]);
}
