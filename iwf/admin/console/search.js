// Finds rows of a live list by what somebody types.

const wordsOf = (text) => text.toLowerCase().split(/[^\p{L}\p{N}]+/u).filter(Boolean);

/**
 * The rows that have every word, in their order but the closest matches first: a whole field, whole words,
 * the starts of words, and any part.
 */
function matching(rows, typed, fieldsOf) {
  const wanted = wordsOf(typed);
  if (wanted.length === 0) return rows;
  const distance = (row) => {
    const fields = fieldsOf(row).filter(isPresent).map((field) => wordsOf(String(field)));
    const has = (test) => wanted.every((word) => fields.some((field) => field.some((each) => test(each, word))));
    if (!has((each, word) => each.includes(word))) return null;
    if (fields.some((field) => field.join(" ") === wanted.join(" "))) return 0;
    return has((each, word) => each === word) ? 1 : has((each, word) => each.startsWith(word)) ? 2 : 3;
  };
  const found = rows.map((row) => [distance(row), row]).filter(([each]) => each !== null);
  return found.sort(([a], [b]) => a - b).map(([, row]) => row);
}
