"""Holds vertere and its peers to the instructions of an ordinary laptop."""

import argparse
import os

AVX2_ALONE = {
    "VERTERE_ISA": "avx2",
    "ATEN_CPU_CAPABILITY": "avx2",
    "CT2_FORCE_CPU_ISA": "AVX2",
    "ONEDNN_MAX_CPU_ISA": "AVX2",
    "MKL_ENABLE_INSTRUCTIONS": "AVX2",
}


def parse_with_avx2_flag(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """The limit holds for every process that is started later."""
    parser.add_argument("--avx2", action="store_true", help="no wider instructions on either side")
    arguments = parser.parse_args()
    os.environ.update(AVX2_ALONE if arguments.avx2 else {})
    return arguments
