struct Heads {
    int count, key_size, value_size;
    float scale;
};

// RelativeBias of bias.rs. With no table, there is none.
struct Bias {
    const float* table;
    const unsigned* buckets;
    int bucket_count, max_distance;
};

// `distance` is the key's position minus the query's.
HELPER int bucket_of(Bias bias, int distance) {
    int index = distance < -bias.max_distance ? 0 : bias.max_distance + distance;
    return bias.buckets[min(index, 2 * bias.max_distance)];
}

// A block for each head of each span.
KERNEL attend(const Span* spans, Heads heads, Bias bias, Slice queries, Slice keys, Slice values,
              int causal, float* all_weights, Slice output) {
    Span span = spans[blockIdx.x / heads.count];
    int head = blockIdx.x % heads.count, rows = span.queries, seen = span.keys;
    int key_col = head * heads.key_size, value_col = head * heads.value_size;
    Block weights = pairs_of(all_weights, span, head, heads.count);
    multiply(block_of(queries, span.first_query, key_col),
             transposed(block_of(keys, span.first_key, key_col)), {rows, seen, heads.key_size},
             heads.scale, weights, false);
    int before = span.queries_before;
    if (bias.table) {
        for (int query = warp(); query < rows; query += WARPS) {
            for (int key = lane(); key < seen; key += LANES) {
                int bucket = bucket_of(bias, key - before - query);
                at(weights, query, key) += bias.table[bucket * heads.count + head];
            }
        }
        __syncthreads();
    }
    softmax(weights, rows, seen, causal ? before + 1 : seen);
    multiply(weights, block_of(values, span.first_key, value_col), {rows, heads.value_size, seen},
             1.0f, block_of(output, span.first_query, value_col), false);
}

// No two spans share a key in training, so no two blocks write one place.
KERNEL attend_backward(const Span* spans, Heads heads, Slice queries, Slice keys, Slice values,
                       float* all_weights, Slice d_output, float* all_d_scores, Slice d_queries,
                       Slice d_keys, Slice d_values) {
    Span span = spans[blockIdx.x / heads.count];
    int head = blockIdx.x % heads.count, rows = span.queries, seen = span.keys;
    int key_col = head * heads.key_size, value_col = head * heads.value_size;
    Block d_scores = pairs_of(all_d_scores, span, head, heads.count);
    unmix(pairs_of(all_weights, span, head, heads.count),
          block_of(values, span.first_key, value_col),
          block_of(d_output, span.first_query, value_col), {rows, heads.value_size, seen},
          block_of(d_values, span.first_key, value_col), d_scores);
    multiply(d_scores, block_of(keys, span.first_key, key_col), {rows, heads.key_size, seen},
             heads.scale, block_of(d_queries, span.first_query, key_col), true);
    multiply(transposed(d_scores), block_of(queries, span.first_query, key_col),
             {seen, heads.key_size, rows}, heads.scale, block_of(d_keys, span.first_key, key_col),
             true);
}

// A block for each head of each span, and a warp for each bucket, which adds up its diagonals of
// `d_scores`. `by_span` is [spans, buckets, heads].
KERNEL attend_bias_backward(const Span* spans, int heads, Bias bias, float* all_d_scores,
                            float* by_span) {
    size_t number = blockIdx.x / heads;
    int head = blockIdx.x % heads, length = spans[number].keys;
    Block d_scores = pairs_of(all_d_scores, spans[number], head, heads);
    for (int bucket = warp(); bucket < bias.bucket_count; bucket += WARPS) {
        float sum = 0.0f;
        for (int distance = 1 - length; distance < length; distance++) {
            if (bucket_of(bias, distance) != bucket) continue;
            for (int query = lane(); query < length; query += LANES) {
                int key = query + distance;
                if (key >= 0 && key < length) sum += at(d_scores, query, key);
            }
        }
        sum = warp_sum(sum);
        if (lane() == 0) by_span[(number * bias.bucket_count + bucket) * heads + head] = sum;
    }
}

// A warp for each head of each row. `steps[t]` is [rows then, queries | keys | values], and
// `ancestors` is [steps, rows]. The softmax is kept up to date step by step (Milakov and
// Gimelshein 2018), so the history may have any length.
KERNEL attend_to_history(const float* const* steps, const unsigned* ancestors, int length, int rows,
                         Heads heads, Bias bias, float* output) {
    int row = warp_number() / heads.count, head = warp_number() % heads.count;
    if (row >= rows) return;
    int size = heads.key_size, width = heads.count * size;
    const float* query = steps[length - 1] + size_t(row) * 3 * width + head * size;
    float* mixed = output + size_t(row) * width + head * size;
    for (int start = 0; start < size; start += LANES) {
        int col = start + lane();
        float top = -INFINITY, exps = 0.0f, sum = 0.0f;
        for (int step = 0; step < length; step++) {
            size_t ancestor = ancestors[size_t(step) * rows + row];
            const float* key = steps[step] + (3 * ancestor + 1) * width + head * size;
            float score = 0.0f;
            for (int index = lane(); index < size; index += LANES) score += query[index] * key[index];
            score = heads.scale * warp_sum(score);
            if (bias.table) score += bias.table[bucket_of(bias, step + 1 - length) * heads.count + head];
            float higher = fmaxf(top, score), shrink = expf(top - higher), weight = expf(score - higher);
            exps = exps * shrink + weight;
            if (col < size) sum = sum * shrink + weight * key[width + col];
            top = higher;
        }
        if (col < size) mixed[col] = sum / exps;
    }
}
