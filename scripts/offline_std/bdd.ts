// Stands in for the names of `@std/testing/bdd` that the tests use, where JSR is out of reach.

type Hook = () => unknown;
type HookName = "beforeAll" | "afterAll" | "beforeEach" | "afterEach";
type Body = (t: Deno.TestContext) => unknown;
type Options = Omit<Deno.TestStepDefinition, "name" | "fn">;
type Arguments<F> = [name: string, fn: F] | [name: string, options: Options, fn: F] | [Options & { name: string }, F];

interface Suite {
  parent?: Suite;
  hooks: Record<HookName, Hook[]>;
  steps: Deno.TestStepDefinition[];
}

let current: Suite | undefined;
let hasTests = false;
let running = false;

function parse<F>(args: Arguments<F>): Options & { name: string; fn: F } {
  const fn = args.at(-1) as F;
  if (typeof args[0] !== "string") return { ...args[0], fn };
  return { ...(args.length === 3 && args[1]), name: args[0], fn };
}

function register(options: Options & { name: string }, body: Body): void {
  if (running) throw new Error(`"${options.name}" was declared while a test was running`);
  hasTests = true;
  if (current) return void current.steps.push({ ...options, fn: async (t) => void await body(t) });
  Deno.test({
    ...options,
    async fn(t) {
      running = true;
      try {
        await body(t);
      } finally {
        running = false;
      }
    },
  });
}

/** A failed `before` hook skips the `after` hooks of its own level, and both kinds run in order of declaration. */
async function between(before: Hook[], after: Hook[], body: Hook): Promise<void> {
  for (const hook of before) await hook();
  try {
    await body();
  } finally {
    for (const hook of after) await hook();
  }
}

function withEachHooks(suite: Suite | undefined, body: Hook): unknown {
  if (!suite) return body();
  return withEachHooks(suite.parent, () => between(suite.hooks.beforeEach, suite.hooks.afterEach, body));
}

function addSuite(options: Options & { name: string }): Suite {
  const hooks: Suite["hooks"] = { beforeAll: [], afterAll: [], beforeEach: [], afterEach: [] };
  const suite: Suite = { parent: current, hooks, steps: [] };
  register(options, (t) =>
    between(hooks.beforeAll, hooks.afterAll, async () => {
      for (const step of suite.steps) await t.step(step);
    }));
  return suite;
}

export function describe(...args: Arguments<() => unknown>): void {
  const { fn, ...options } = parse(args);
  const suite = addSuite(options);
  if (options.ignore) return;
  current = suite;
  try {
    if (fn() instanceof Promise) throw new Error(`describe("${options.name}") must declare its tests synchronously`);
  } finally {
    current = suite.parent;
  }
}

export function it(...args: Arguments<Body>): void {
  const { fn, ...options } = parse(args);
  const suite = current;
  register(options, (t) => withEachHooks(suite, () => fn(t)));
}

function skip(...args: Arguments<Body>): void {
  register({ ...parse(args), ignore: true }, () => {});
}

describe.skip =
  describe.ignore =
  it.skip =
  it.ignore =
    skip;

const hookAdder = (name: HookName) => (hook: Hook): void => {
  if (!current && hasTests) throw new Error(`A top-level ${name} must come before the file's first test`);
  current ??= addSuite({ name: "global" });
  current.hooks[name].push(hook);
};

export const beforeAll = hookAdder("beforeAll");
export const afterAll = hookAdder("afterAll");
export const beforeEach = hookAdder("beforeEach");
export const afterEach = hookAdder("afterEach");
