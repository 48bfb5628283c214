// All that follows the product, in place. `bias` and `residual` may be null.
KERNEL linear_finish(float* y, const float* bias, const float* residual, int rows, int cols,
                     int activation, Mask mask) {
    auto [index, row, col] = my_element(cols);
    if (row >= rows) return;
    float value = activate(activation, bias ? y[index] + bias[col] : y[index]) * factor(mask, row, col);
    y[index] = residual ? residual[index] + value : value;
}

// Takes `d_y` back to the product, and sums it for the bias.
KERNEL linear_undo(Columns d_bias, const float* d_y, const float* y, int activation, Mask mask,
                   Operand d_product) {
    sum_columns(d_bias, [&](int row, int col) {
        size_t index = size_t(row) * d_bias.cols + col;
        float slope = d_y[index] * factor(mask, row, col);
        if (activation == RELU && !(y[index] > 0.0f)) slope = 0.0f;
        if (activation == TANH) {
            float squashed = y[index] / mask.scale;
            slope *= 1.0f - squashed * squashed;
        }
        store(d_product, index, slope);
        return slope;
    });
}
