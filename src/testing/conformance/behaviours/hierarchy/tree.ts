/** The entries that the checks of subtrees and cascades share. */
import { UnsupportedError } from "../../../../errors.ts";
import type { Entry } from "../../../../store/api/entry.ts";
import type { Behaviour, Check } from "../../behaviour.ts";
import type { Doc, Fixture } from "../../fixture.ts";

/** Ids by name. A name that ends in 2 is that of a sibling whose id starts the same. */
export function treeOf({ plane }: Fixture) {
  const group = `${plane}/resourceGroups/Shop`;
  const app = `${group}/providers/Test.Suite/apps/Web`, app2 = `${app}2`;
  const lock = `${app}/providers/Test.Guard/locks/hold`;
  return {
    group,
    team: `${group}/teams/blue`,
    teamApp: `${group}/teams/blue/providers/Test.Suite/apps/Web`,
    app,
    secret: `${app}/secrets/db`,
    version: `${app}/secrets/db/versions/1`,
    lock,
    lockNote: `${lock}/notes/why`,
    secretLock: `${app}/secrets/db/providers/Test.Guard/locks/hold`,
    app2,
    secret2: `${app2}/secrets/db`,
    lock2: `${app2}/providers/Test.Guard/locks/hold`,
    lockNote2: `${app2}/providers/Test.Guard/locks/hold/notes/why`,
    // Extensions of the sibling, whose stored keys lie among those of the app's children.
    namesake: `${app2}/providers/Test.Suite/apps/Web`,
    namesakeSecret: `${app2}/providers/Test.Suite/apps/Web/secrets/db`,
    group2: `${group}2`,
    groupApp2: `${group}2/providers/Test.Suite/apps/Web`,
  };
}

export type Tree = ReturnType<typeof treeOf>;

/** Saves the tree, with each entry's name as its data. */
export async function plant(f: Fixture): Promise<Tree> {
  const tree = treeOf(f);
  await Promise.all(Object.entries(tree).map(([name, id]) => f.store.save(id, { name })));
  return tree;
}

/** The sorted ids of the tree that lie beneath an id. */
export function beneath(tree: Tree, id: string): string[] {
  return Object.values(tree).filter((other) => other.startsWith(`${id}/`)).sort();
}

export function idsOf(entries: readonly Entry<Doc>[]): string[] {
  return entries.map(({ id }) => id).sort();
}

/** The sorted ids of all that the case has stored, found without `under`. */
export async function storedIds(f: Fixture, at?: string): Promise<string[]> {
  const list = (isScopeQuery: boolean) =>
    f.store.query({ rootScope: f.plane, scopeRecursive: true, isScopeQuery }, { at });
  return idsOf([...(await list(false)).items, ...(await list(true)).items]);
}

export function onResources(check: Check): Behaviour {
  return { only: "resources", check };
}

/** Gives `undefined` if the backend says that it cannot do the work. */
export function unlessUnsupported<R>(work: Promise<R>): Promise<R | undefined> {
  return work.catch((error) => error instanceof UnsupportedError ? undefined : Promise.reject(error));
}
