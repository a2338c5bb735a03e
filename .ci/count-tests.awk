# Reads ctest's log. Prints each skip and expected failure with its reason, then counts the cases.

/^[0-9]+\/[0-9]+ Test: / { test = $3; failures = 0; skips = 0; reason = "" }

# A known miss, which was run and failed as it must.
/^expected failure: / { expected++; sub(/: /, ": " test " "); print; next }

# cmocka, which lists skips and failures a second time after its "test(s) run" line.
/^\[ RUN      \]/ { running = 1; reason = ""; next }
running && /^\[       OK \]/ { passed++; running = 0 }
running && /^\[  FAILED  \]/ { failures++; running = 0 }
running && /^\[  SKIPPED \]/ { skips++; running = 0; print "skipped: " test " " $4 ": " reason }
running { reason = $0; sub(/^[Ss]kip(ped|ping)?: */, "", reason); next }

# pytest
/^skipped: / { skips++; print }
/^[0-9]+ [a-z]+.* in [0-9.]+s/ {
    for (i = 1; i < NF; i++) {
        if ($(i + 1) ~ /^passed/) passed += $i
        if ($(i + 1) ~ /^(failed|error)/) failures += $i
    }
}

# A test that crashed or timed out has failed, whatever its cases said.
/^".*" time elapsed: / {
    if (!failures && index(" " failed_tests " ", " " test " ")) failures = 1
    failed += failures
    skipped += skips
    running = 0
}

END {
    if (expected) printf "expected failures: %d\n", expected
    printf "%d passed, %d failed, %d skipped\n", passed, failed, skipped
}
