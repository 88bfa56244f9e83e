/** One way in which a value does not fit a {@linkcode StandardSchema}. */
export interface SchemaIssue {
  /** What is wrong, in the schema's words. */
  readonly message: string;
  /** Where it is wrong. */
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

/** A {@linkcode StandardSchema}'s answer: the value that it makes of its input, or what is wrong with that. */
export type SchemaResult<O> =
  | { readonly value: O; readonly issues?: undefined }
  | { readonly issues: readonly SchemaIssue[] };

/** A schema from zod, valibot or another library that follows Standard Schema. It takes `I`, and gives `O`. */
export interface StandardSchema<I = unknown, O = I> {
  /** The part that the standard defines. */
  readonly "~standard": {
    readonly validate: (value: unknown) => SchemaResult<O> | Promise<SchemaResult<O>>;
    readonly types?: { readonly input: I; readonly output: O } | undefined;
  };
}

/** Options for `kind`. */
export interface KindOptions<T, I = T> {
  /**
   * Checks the data of every write, and what it gives is stored. Reads are not checked.
   * @default {any JSON object passes}
   */
  schema?: StandardSchema<I, T>;
}
