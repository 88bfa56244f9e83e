/** For the backends that take a URL apart by hand. */

export function splitAt(text: string, separator: string): [string, string?] {
  const at = text.indexOf(separator);
  return at < 0 ? [text] : [text.slice(0, at), text.slice(at + 1)];
}

/** Gives a function that undoes %-escapes. `invalid` makes the error for a bad one. */
export function percentDecoder(invalid: (problem: string) => Error): (text: string) => string {
  return (text) => {
    try {
      return decodeURIComponent(text);
    } catch {
      throw invalid("has a bad %-escape");
    }
  };
}
