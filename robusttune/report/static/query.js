// Reads the text of a filter into a tree. What it cannot read is a FilterError that says why.
//
//   any        = all { "or" all }
//   all        = term { ["and" | ","] term }
//   term       = "not" term | "(" any ")" | operand ["not"] "in" list | operand { operator operand }
//
// A lone operand is text to look for. The nodes are {any}, {all}, {not}, {text} and
// {left, operator, right}, in which an operand is {text, isQuoted}.

class FilterError extends Error {}

const OPERATOR = /[<>=!≤≥≠]*[<>=≤≥≠]/y;
const SPELLINGS = {
  "==": "=",
  "===": "=",
  "!==": "!=",
  "<>": "!=",
  "≠": "!=",
  "≤": "<=",
  "≥": ">=",
};
const OPERATORS = ["=", "!=", "<", "<=", ">", ">="];
const QUOTES = { '"': '"', "'": "'", "`": "`", "“": "”", "‘": "’", "„": "“" }; // Phones curl them.
const BRACKETS = { "(": ")", "[": "]" };
const [OR, AND, NOT] = [/or(?![^\s(])|\|\|?/iy, /and(?![^\s(])|&&?|,/iy, /not(?![^\s(])|!(?!=)/iy];
const WORD = /(?:[^\s<>=≤≥≠!(),&|]|!(?!=))+/y;
// The table writes a duration so. Before an operator, such a unit is the name of a column.
const WITH_UNIT = /[\d.]+\s+(?:ms|s|min|h)(?![^\s),])(?!\s*[<>=!≤≥≠])/y;

class QueryReader {
  at = 0;

  // `labels` are the columns' names. One that has spaces or signs in it needs no quotes.
  constructor(query, labels) {
    this.query = query;
    const odd = labels.filter((label) => /\W/.test(label));
    const patterns = odd
      .sort((one, other) => other.length - one.length)
      .map((label) => label.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"));
    const names = patterns.join("|") || "(?!)";
    this.nameToCompare = new RegExp(
      `(?:${names})(?=\\s*(?:[<>=≤≥≠]|!=)|\\s+(?:not\\s+)?in\\b)`,
      "iy",
    );
    this.name = new RegExp(`(?:${names})(?![^\\s)<>=≤≥≠!,])`, "iy");
  }

  read() {
    if (!this.query.trim()) return { all: [] };
    const tree = this.any();
    if (this.take(/\)/y)) throw new FilterError("A “)” has no “(” before it.");
    return tree;
  }

  // Returns what the pattern matches next, after any spaces.
  peek(pattern) {
    while (/\s/.test(this.query[this.at] ?? "")) this.at++;
    pattern.lastIndex = this.at;
    return pattern.exec(this.query)?.[0];
  }

  take(pattern) {
    const found = this.peek(pattern);
    this.at += found?.length ?? 0;
    return found;
  }

  any() {
    const any = [this.all()];
    while (this.take(OR)) any.push(this.all());
    return { any };
  }

  all() {
    const all = [this.term()];
    while (this.peek(/[^)]/y) && !this.peek(OR)) {
      this.take(AND);
      all.push(this.term());
    }
    return { all };
  }

  term() {
    const name = this.take(this.nameToCompare);
    if (!name && this.take(NOT)) return { not: this.term() };
    if (!name && this.take(/\(/y)) {
      const inner = this.any();
      if (!this.take(/\)/y)) throw new FilterError("A “(” is not closed.");
      return inner;
    }
    const first = name ? { text: name } : this.operand();
    if (!first) throw new FilterError(this.whatIsMissing());
    const membership = this.take(/(?:not\s+)?in\s*[([]/iy);
    if (!membership) return this.comparisons(first);
    const any = this.list(BRACKETS[membership.at(-1)], first);
    return /^not/i.test(membership) ? { not: { any } } : { any };
  }

  comparisons(first) {
    const all = [];
    for (let left = first, written; (written = this.take(OPERATOR)); left = all.at(-1).right) {
      const operator = SPELLINGS[written] ?? written;
      if (!OPERATORS.includes(operator))
        throw new FilterError(`“${written}” is no comparison. Use ${OPERATORS.join(", ")}.`);
      const right = this.value();
      if (!right) throw new FilterError(`“${left.text} ${written}” needs a value after it.`);
      all.push({ left, operator, right });
    }
    return all.length ? { all } : first;
  }

  list(closing, left) {
    const any = [];
    do {
      const right = this.value(/[^\s,)\]]+/y);
      if (right) any.push({ left, operator: "=", right });
    } while (this.take(/,/y));
    if (this.take(/[)\]]/y) !== closing)
      throw new FilterError(`A list needs commas between its values, and “${closing}” at its end.`);
    return any;
  }

  // Unlike other operands, it may be a tuple.
  value(word = WORD) {
    const text = this.take(this.name) ?? this.take(/\([^()]*\)|\[[^[\]]*\]/y);
    return text ? { text } : this.operand(word, true);
  }

  operand(word = WORD, isValue = false) {
    const opening = this.peek(/./y);
    if (opening in QUOTES) {
      const end = this.query.indexOf(QUOTES[opening], this.at + 1);
      if (end < 0) throw new FilterError(`The quote ${opening} is not closed.`);
      const text = this.query.slice(this.at + 1, end);
      this.at = end + 1;
      return { text, isQuoted: true };
    }
    if (!isValue && (this.peek(AND) || this.peek(OR))) return null;
    const text = this.take(WITH_UNIT) ?? this.take(word);
    return text ? { text } : null;
  }

  whatIsMissing() {
    const operator = this.peek(OPERATOR);
    if (operator) return `“${operator}” needs a column before it.`;
    const before = this.query.slice(0, this.at).trim().split(/\s+/).at(-1);
    if (before) return `A condition is missing after “${before}”.`;
    return `A condition is missing before “${this.peek(/\S+/y)}”.`;
  }
}
