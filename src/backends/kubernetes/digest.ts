import crypto from "node:crypto";

/** The first `digits` hex digits of a SHA-256. */
export function sha256(text: string, digits: number): string {
  return crypto.hash("sha256", text).slice(0, digits);
}

export function sha1(text: string): string {
  return crypto.hash("sha1", text);
}
