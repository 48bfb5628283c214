// A warp a row. `moments` keeps each row's mean and inverse deviation. With no `bias` it is an RMS
// norm, which takes the mean to be zero.
KERNEL norm_rows(const float* all_x, const float* gain, const float* bias, int rows, int cols,
                 float epsilon, float scale, float* moments, float* output) {
    size_t row = warp_number();
    if (row >= size_t(rows)) return;
    const float* x = all_x + row * cols;
    float mean = 0.0f, squares = 0.0f;
    for (int col = lane(); col < cols; col += LANES) mean += x[col];
    mean = bias ? warp_sum(mean) / cols : 0.0f;
    for (int col = lane(); col < cols; col += LANES) squares += (x[col] - mean) * (x[col] - mean);
    float inverse = 1.0f / sqrtf(warp_sum(squares) / cols + epsilon);
    for (int col = lane(); col < cols; col += LANES) {
        float y = (x[col] - mean) * inverse * gain[col] + (bias ? bias[col] : 0.0f);
        output[row * cols + col] = y * scale;
    }
    if (lane() < 2) moments[2 * row + lane()] = lane() == 0 ? mean : inverse;
}

HELPER float normalised(const float* x, const float* moments, size_t row, int col, int cols) {
    return (x[row * cols + col] - moments[2 * row]) * moments[2 * row + 1];
}

KERNEL norm_rows_backward(const float* x, const float* gain, const float* moments,
                          const float* all_d_y, int rows, int cols, int is_centred, float scale,
                          Sink d_x) {
    size_t row = warp_number();
    if (row >= size_t(rows)) return;
    const float* d_y = all_d_y + row * cols;
    // Shifting or stretching a row changes nothing, so those parts drop out.
    float shift = 0.0f, stretch = 0.0f;
    for (int col = lane(); col < cols; col += LANES) {
        shift += gain[col] * d_y[col];
        stretch += gain[col] * d_y[col] * normalised(x, moments, row, col, cols);
    }
    shift = is_centred ? warp_sum(shift) / cols : 0.0f;
    stretch = warp_sum(stretch) / cols;
    for (int col = lane(); col < cols; col += LANES) {
        float slope = gain[col] * d_y[col] - shift - stretch * normalised(x, moments, row, col, cols);
        put(d_x, row * cols + col, slope * scale * moments[2 * row + 1]);
    }
}

// The gain's columns, then those of the bias if there is one, as they lie among the weights.
KERNEL norm_parameters_backward(Columns d_both, const float* x, const float* moments,
                                const float* d_y, int cols, float scale) {
    sum_columns(d_both, [&](int row, int either) {
        int col = either < cols ? either : either - cols;
        float slope = d_y[size_t(row) * cols + col] * scale;
        return either < cols ? slope * normalised(x, moments, row, col, cols) : slope;
    });
}
