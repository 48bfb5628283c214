// A block for each span.
KERNEL attend_additively(const Span* spans, Slice queries, Slice keys, Slice values, const float* v,
                         float* all_weights, Slice output) {
    Span span = spans[blockIdx.x];
    int rows = span.queries, seen = span.keys, size = keys.stride;
    Block query = block_of(queries, span.first_query, 0), key = block_of(keys, span.first_key, 0);
    Block weights = pairs_of(all_weights, span, 0, 1);
    for (int pair = warp(); pair < rows * seen; pair += WARPS) {
        float score = 0.0f;
        for (int col = lane(); col < size; col += LANES) {
            score += v[col] * tanhf(at(query, pair / seen, col) + at(key, pair % seen, col));
        }
        score = warp_sum(score);
        if (lane() == 0) weights.data[pair] = score;
    }
    __syncthreads();
    softmax(weights, rows, seen, seen);
    multiply(weights, block_of(values, span.first_key, 0), {rows, values.stride, seen}, 1.0f,
             block_of(output, span.first_query, 0), false);
}

// `d_v` has a row for each span.
KERNEL attend_additively_backward(const Span* spans, Slice queries, Slice keys, Slice values,
                                  const float* v, float* all_weights, Slice d_output,
                                  float* all_d_scores, Slice d_queries, Slice d_keys,
                                  Slice d_values, float* d_v) {
    Span span = spans[blockIdx.x];
    int rows = span.queries, seen = span.keys, size = keys.stride;
    Block d_scores = pairs_of(all_d_scores, span, 0, 1);
    unmix(pairs_of(all_weights, span, 0, 1), block_of(values, span.first_key, 0),
          block_of(d_output, span.first_query, 0), {rows, values.stride, seen},
          block_of(d_values, span.first_key, 0), d_scores);
    for (int col = threadIdx.x; col < size; col += THREADS) {
        float d_v_sum = 0.0f;
        for (int row = 0; row < rows; row++) {
            size_t query = size_t(span.first_query + row) * size + col;
            float own = queries.data[query], d_query = 0.0f;
            for (int place = 0; place < seen; place++) {
                size_t key = size_t(span.first_key + place) * size + col;
                float hidden = tanhf(own + keys.data[key]), d_score = at(d_scores, row, place);
                float d_sum = d_score * v[col] * (1.0f - hidden * hidden);
                d_v_sum += d_score * hidden;
                d_query += d_sum;
                d_keys.data[key] += d_sum;
            }
            d_queries.data[query] += d_query;
        }
        d_v[size_t(blockIdx.x) * size + col] = d_v_sum;
    }
}
