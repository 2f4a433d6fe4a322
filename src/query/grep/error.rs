//! Why a pattern is refused.

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum PatternError {
    #[error("back-references such as \\{0} are not supported")]
    BackReference(char),
    #[error("unmatched {0}")]
    Unmatched(char),
    #[error("trailing backslash")]
    TrailingBackslash,
    #[error("invalid interval: expected {{N}}, {{N,}}, {{,M}} or {{N,M}} with N at most M")]
    Interval,
    #[error("an interval repeats more than {0} times")]
    TooManyRepeats(u32),
    #[error("invalid range in a bracket expression")]
    Range,
    #[error("unknown character class")]
    ClassName,
    #[error("a character class is written [[:space:]], not [:space:]")]
    BareClass,
    #[error("a collating element must be one character")]
    CollatingElement,
    #[error("groups and repetitions are nested too deeply")]
    TooDeep,
    #[error("its automaton does not fit in memory")]
    TooLarge,
}
