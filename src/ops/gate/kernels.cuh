// As in activation.rs.
enum Activation { IDENTITY, RELU, TANH, SIGMOID, SWISH, GELU, GELU_TANH };

constexpr float CUBIC = 0.044715f, ROOT_OF_2_BY_PI = 0.7978845608f;

HELPER float normal_distribution(float x) { return 0.5f * erfcf(-0.7071067812f * x); }
HELPER float gelu_logit(float x) { return 2.0f * ROOT_OF_2_BY_PI * x * (1.0f + CUBIC * x * x); }
HELPER float sigmoid_slope(float x) { return sigmoid(x) * (1.0f - sigmoid(x)); }

HELPER float activate(int activation, float x) {
    switch (activation) {
        case RELU: return x < 0.0f ? 0.0f : x;
        case TANH: return tanhf(x);
        case SIGMOID: return sigmoid(x);
        case SWISH: return x * sigmoid(x);
        case GELU: return x * normal_distribution(x);
        case GELU_TANH: return x * sigmoid(gelu_logit(x));
        default: return x;
    }
}

HELPER float activation_slope(int activation, float x) {
    switch (activation) {
        case RELU: return x > 0.0f ? 1.0f : 0.0f;
        case TANH: return 1.0f - tanhf(x) * tanhf(x);
        case SIGMOID: return sigmoid_slope(x);
        case SWISH: return sigmoid(x) + x * sigmoid_slope(x);
        case GELU: return normal_distribution(x) + 0.5f * ROOT_OF_2_BY_PI * x * expf(-0.5f * x * x);
        case GELU_TANH: {
            float logit_slope = 2.0f * ROOT_OF_2_BY_PI * (1.0f + 3.0f * CUBIC * x * x);
            return sigmoid(gelu_logit(x)) + x * logit_slope * sigmoid_slope(gelu_logit(x));
        }
        default: return 1.0f;
    }
}

// The gates are the last `cols` of the `x_cols` columns. Any before them are the values.
KERNEL gate(const float* x, int x_cols, const float* residual, int rows, int cols, int activation,
            Mask mask, float* output) {
    auto [index, row, col] = my_element(cols);
    if (row >= rows) return;
    size_t value = size_t(row) * x_cols + col, opener = value + x_cols - cols;
    float gated = activate(activation, x[opener]) * factor(mask, row, col);
    if (opener != value) gated *= x[value];
    output[index] = residual ? residual[index] + gated : gated;
}

KERNEL gate_backward(const float* x, int x_cols, const float* d_output, int rows, int cols,
                     int activation, Mask mask, Sink d_x) {
    auto [index, row, col] = my_element(cols);
    if (row >= rows) return;
    size_t value = size_t(row) * x_cols + col, opener = value + x_cols - cols;
    float slope = d_output[index] * factor(mask, row, col);
    if (opener != value) {
        put(d_x, value, slope * activate(activation, x[opener]));
        slope *= x[value];
    }
    put(d_x, opener, slope * activation_slope(activation, x[opener]));
}
