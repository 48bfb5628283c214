"""vertere's Transformer and RNN in PyTorch, layer for layer: the peer of bench_train.py.

The benchmark's sentences all have one length, so nothing here is padded or masked.
"""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional


class Layer(nn.Module):
    """A pre-norm encoder or decoder layer."""

    def __init__(self, sizes: dict[str, Any], is_decoder: bool) -> None:
        super().__init__()
        width = sizes["width"]
        self.heads: int = sizes["heads"]
        self.dropout = nn.Dropout(sizes["dropout"])
        self.norms = nn.ModuleList(nn.LayerNorm(width) for _ in range(2 + is_decoder))
        self.self_input, self.self_output = nn.Linear(width, 3 * width), nn.Linear(width, width)
        if is_decoder:
            self.query, self.memory = nn.Linear(width, width), nn.Linear(width, 2 * width)
            self.source_output = nn.Linear(width, width)
        self.widen = nn.Linear(width, sizes["feed_forward"])
        self.narrow = nn.Linear(sizes["feed_forward"], width)

    def attend(self, parts: tuple[Tensor, ...], causal: bool) -> Tensor:
        query, key, value = (x.unflatten(-1, (self.heads, -1)).transpose(1, 2) for x in parts)
        mixed = functional.scaled_dot_product_attention(query, key, value, is_causal=causal)
        return mixed.transpose(1, 2).flatten(2)

    def forward(self, x: Tensor, encoded: Tensor | None) -> Tensor:
        parts = self.self_input(self.norms[0](x)).chunk(3, -1)
        x = x + self.dropout(self.self_output(self.attend(parts, encoded is not None)))
        if encoded is not None:
            parts = (self.query(self.norms[2](x)), *self.memory(encoded).chunk(2, -1))
            x = x + self.dropout(self.source_output(self.attend(parts, False)))
        x = x + self.dropout(self.narrow(self.widen(self.norms[1](x)).relu()))
        return x


class TiedModel(nn.Module):
    """One matrix for both embeddings and the output layer."""

    def __init__(self, vocabulary: int, width: int, dropout: float) -> None:
        super().__init__()
        self.table = nn.Parameter(torch.randn(vocabulary, width) / math.sqrt(width))
        self.bias = nn.Parameter(torch.zeros(vocabulary))
        self.dropout = nn.Dropout(dropout)

    def embed(self, tokens: Tensor) -> Tensor:
        return functional.embedding(tokens, self.table) * math.sqrt(self.table.shape[1])

    def loss(self, hidden: Tensor, targets: Tensor) -> Tensor:
        logits = functional.linear(hidden.flatten(0, 1), self.table, self.bias)
        return functional.cross_entropy(logits, targets.flatten(), label_smoothing=0.1)


class Transformer(TiedModel):
    def __init__(self, vocabulary: int, sizes: dict[str, Any], length: int) -> None:
        width = sizes["width"]
        super().__init__(vocabulary, width, sizes["dropout"])
        angles = torch.arange(length)[:, None] * 1e-4 ** (torch.arange(0, width, 2) / width)
        self.positions = torch.cat([angles.sin(), angles.cos()], 1)
        self.encoder = nn.ModuleList(Layer(sizes, False) for _ in range(sizes["encoder_layers"]))
        self.decoder = nn.ModuleList(Layer(sizes, True) for _ in range(sizes["decoder_layers"]))
        self.encoder_norm, self.decoder_norm = nn.LayerNorm(width), nn.LayerNorm(width)

    def forward(self, sources: Tensor, inputs: Tensor, targets: Tensor) -> Tensor:
        x = self.dropout(self.embed(sources) + self.positions)
        for layer in self.encoder:
            x = layer(x, None)
        encoded = self.encoder_norm(x)
        x = self.dropout(self.embed(inputs) + self.positions)
        for layer in self.decoder:
            x = layer(x, encoded)
        return self.loss(self.decoder_norm(x), targets)

    def compile_parts(self) -> None:
        self.compile()


class ConditionalStep(nn.Module):
    """One time step of the decoder: a GRU cell, additive attention, and a second cell."""

    def __init__(self, embedding: int, hidden: int) -> None:
        super().__init__()
        self.word_cell = nn.GRUCell(embedding, hidden)
        self.context_cell = nn.GRUCell(2 * hidden, hidden)
        self.query, self.v = nn.Linear(hidden, hidden), nn.Linear(hidden, 1, bias=False)

    def forward(
        self, word: Tensor, state: Tensor, keys: Tensor, annotations: Tensor
    ) -> tuple[Tensor, Tensor]:
        state = self.word_cell(word, state)
        weights = self.v((self.query(state)[:, None] + keys).tanh()).softmax(1)
        context = (weights.transpose(1, 2) @ annotations).squeeze(1)
        return self.context_cell(context, state).float(), context


class Rnn(TiedModel):
    """With one layer on each side."""

    def __init__(self, vocabulary: int, sizes: dict[str, Any]) -> None:
        embedding, hidden = sizes["embedding"], sizes["hidden"]
        super().__init__(vocabulary, embedding, sizes["dropout"])
        self.encoder = nn.GRU(embedding, hidden, batch_first=True, bidirectional=True)
        self.encoder_norm, self.readout_norm = nn.LayerNorm(2 * hidden), nn.LayerNorm(embedding)
        self.bridge, self.keys = nn.Linear(2 * hidden, hidden), nn.Linear(2 * hidden, hidden)
        self.step = ConditionalStep(embedding, hidden)
        self.readout = nn.Linear(embedding + 3 * hidden, embedding)

    def forward(self, sources: Tensor, inputs: Tensor, targets: Tensor) -> Tensor:
        read = self.encoder(self.dropout(self.embed(sources)))[0]
        annotations = self.dropout(self.encoder_norm(read))
        forwards, backwards = annotations.chunk(2, -1)
        state = self.bridge(torch.cat([forwards[:, -1], backwards[:, 0]], -1)).tanh().float()
        keys, words = self.keys(annotations), self.dropout(self.embed(inputs))
        steps = []
        for word in words.unbind(1):
            state, context = self.step(word, state, keys, annotations)
            steps.append(torch.cat([word, state, context], -1))
        return self.finish(torch.stack(steps, 1), targets)

    def finish(self, joined: Tensor, targets: Tensor) -> Tensor:
        return self.loss(self.readout_norm(self.dropout(self.readout(joined).tanh())), targets)

    def compile_parts(self) -> None:
        # The compiler does not take nn.GRU, and would unroll the loop over time.
        self.step.compile()
        self.finish = torch.compile(self.finish)  # type: ignore[method-assign]
