"""Hugging Face's side of the tokenizer benchmark.

    bpe_trainer.py train TEXT VOCAB_SIZE MODEL
    bpe_trainer.py count TEXT MODEL            prints the tokens that the lines of TEXT take
"""

import sys

from tokenizers import Tokenizer, models, pre_tokenizers, trainers


def train(text, vocab_size, model):
    tokenizer = Tokenizer(models.BPE())
    tokenizer.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
    alphabet = pre_tokenizers.ByteLevel.alphabet()
    trainer = trainers.BpeTrainer(vocab_size=int(vocab_size), initial_alphabet=alphabet, show_progress=False)
    tokenizer.train([text], trainer)
    tokenizer.save(model)


def count(text, model):
    tokenizer = Tokenizer.from_file(model)
    with open(text, encoding="utf-8", newline="\n") as lines:
        print(sum(len(tokenizer.encode(line)) for line in lines))


{"train": train, "count": count}[sys.argv[1]](*sys.argv[2:])
