import { isSeq, LineCounter, type Node, parseAllDocuments, type Scalar, visit } from "yaml";
import { messageOf, quote } from "../../../ordering/quote.ts";
import { parseNumber } from "../../resource/exact_number.ts";
import { LineError } from "../failure.ts";
import type { Document } from "./document.ts";

const DECIMAL = /^(?:(-)|\+)?0*([0-9]*)(?:\.([0-9]*))?([eE][-+]?[0-9]+)?$/;
const OTHER_BASE = /^0[box][0-9a-f]+$/i;

/** Reads every document of YAML text. With `splitArrays`, one that is a list stands for its items. */
export function* readYaml(text: string, splitArrays: boolean): Generator<Document> {
  const lineCounter = new LineCounter();
  const lineAt = (offset = 0) => lineCounter.linePos(offset).line;
  const options = { lineCounter, merge: true, stringKeys: true, prettyErrors: false, resolveKnownTags: false };

  for (const document of parseAllDocuments(text, options)) {
    visit(document, {
      Scalar(role, scalar) {
        const line = lineAt(scalar.range?.[0]);
        checkSpacing(scalar, role === "key", line);
        if (typeof scalar.value === "number") scalar.value = exactValueOf(scalar.value, scalar.source ?? "", line);
      },
    });
    // A warning is a tag or a directive that would be dropped, and so change the meaning.
    const [problem] = [...document.errors, ...document.warnings];
    if (problem) throw new LineError(lineAt(problem.pos[0]), `bad YAML: ${problem.message}`);

    const { contents } = document;
    const line = lineAt(contents?.range[0]);
    let value: unknown;
    try {
      value = document.toJS();
    } catch (error) {
      throw new LineError(line, `bad YAML: ${messageOf(error)}`);
    }
    if (splitArrays && isSeq<Node>(contents)) {
      yield* contents.items.map((item, i) => ({ line: lineAt(item.range?.[0]), value: (value as unknown[])[i] }));
    } else if (contents && contents.range[1] > contents.range[0]) yield { line, value };
  }
}

/**
 * Refuses a no-break space used as indentation or after a colon. Text copied from a web page has them, and YAML takes
 * them for letters.
 */
function checkSpacing({ type, source = "" }: Scalar, isKey: boolean, line: number): void {
  if (type === "PLAIN" && (isKey ? /^\u00a0|:\u00a0/ : /^\S+:\u00a0/).test(source)) {
    throw new LineError(line, "it has a no-break space (U+00A0) where YAML needs a plain one");
  }
}

/** A number with every digit of its source. It refuses one that JSON cannot hold, or that is ambiguous. */
function exactValueOf(value: number, source: string, line: number): unknown {
  if (/^[-+]?\.(inf|nan)$/i.test(source)) throw new LineError(line, `JSON cannot hold the number ${source}`);
  if (/^[-+]?0\d+$/.test(source)) {
    throw new LineError(line, `${quote(source)} could be decimal, octal or text; drop the zero, or put it in quotes`);
  }
  const digits = source.replaceAll("_", "");
  if (OTHER_BASE.test(digits)) return parseNumber(String(BigInt(digits)), "literal");
  const [decimal, sign = "", whole, fraction, exponent = ""] = DECIMAL.exec(digits) ?? [];
  if (decimal) return parseNumber(`${sign}${whole || "0"}${fraction ? `.${fraction}` : ""}${exponent}`, "literal");
  // What is left is YAML 1.1's: base 60, or another base with a sign.
  if (Number.isSafeInteger(value)) return value;
  throw new LineError(line, `the number ${quote(source)} would be rounded; write it in decimal, or put it in quotes`);
}
