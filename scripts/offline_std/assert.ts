// Stands in for the names of `@std/assert` that the tests use, where JSR is out of reach.
import { AssertionError } from "node:assert";
import { inspect } from "node:util";
import { equal } from "./equal.ts";

type Class<T> = abstract new (...args: never[]) => T;

const show = (value: unknown) => inspect(value, { depth: 6 });

export function fail(message = "Failed"): never {
  throw new AssertionError({ message });
}

function report(problem: string, note?: string): never {
  fail(note ? `${note}: ${problem}` : problem);
}

export function assert(value: unknown, note?: string): asserts value {
  if (!value) fail(note ?? `Expected a truthy value, got ${show(value)}`);
}

export function assertFalse(value: unknown, note?: string): void {
  if (value) fail(note ?? `Expected a falsy value, got ${show(value)}`);
}

export function assertEquals<T>(actual: T, expected: T, note?: string): void {
  if (!equal(actual, expected)) {
    report(new AssertionError({ actual, expected, operator: "deepStrictEqual" }).message, note);
  }
}

export function assertNotEquals<T>(actual: T, expected: T, note?: string): void {
  if (equal(actual, expected)) report(`Expected anything but ${show(expected)}`, note);
}

export function assertStrictEquals<T>(actual: unknown, expected: T, note?: string): asserts actual is T {
  if (!Object.is(actual, expected)) report(`Expected ${show(actual)} to be identical to ${show(expected)}`, note);
}

export function assertExists<T>(actual: T, note?: string): asserts actual is NonNullable<T> {
  if (actual === undefined || actual === null) report(`Expected a value, got ${actual}`, note);
}

export function assertInstanceOf<T>(actual: unknown, type: Class<T>, note?: string): asserts actual is T {
  if (!(actual instanceof type)) report(`Expected an instance of ${type.name}, got ${show(actual)}`, note);
}

export function assertMatch(actual: string, pattern: RegExp, note?: string): void {
  if (!pattern.test(actual)) report(`Expected ${show(actual)} to match ${pattern}`, note);
}

export function assertStringIncludes(actual: string, part: string, note?: string): void {
  if (!actual.includes(part)) report(`Expected ${show(actual)} to include ${show(part)}`, note);
}

type Expectation<E> = [note?: string] | [type: Class<E>, messagePart?: string, note?: string];

const noteOf = <E>(expectation: Expectation<E>) => typeof expectation[0] === "string" ? expectation[0] : expectation[2];

function checkError<E>(error: unknown, [type, messagePart, note]: Expectation<E>): E {
  if (typeof type === "function") {
    assertInstanceOf(error, type, note);
    assertInstanceOf(error, Error, note);
    if (messagePart) assertStringIncludes(error.message, messagePart, note);
  }
  return error as E;
}

export function assertThrows<E>(fn: () => unknown, ...expectation: Expectation<E>): E {
  try {
    fn();
  } catch (error) {
    return checkError(error, expectation);
  }
  report("Expected the function to throw", noteOf(expectation));
}

export async function assertRejects<E>(fn: () => PromiseLike<unknown>, ...expectation: Expectation<E>): Promise<E> {
  let promise;
  try {
    promise = fn();
  } catch (error) {
    report(`Expected a rejection, but the function threw ${show(error)}`, noteOf(expectation));
  }
  try {
    await promise;
  } catch (error) {
    return checkError(error, expectation);
  }
  report("Expected the function to reject", noteOf(expectation));
}
