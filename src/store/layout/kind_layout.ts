import { OptionNames } from "../../../ordering/option_names.ts";
import { quote } from "../../../ordering/quote.ts";
import { InvalidError } from "../../errors.ts";
import { isObject } from "../../resource/fields.ts";
import { parseId, segmentsOfType } from "../../resource/id_parts.ts";
import { splitKey, typeOfKey } from "../../resource/key.ts";
import type { Selection } from "../../resource/selection.ts";
import type { ResourceQuery } from "../../resource/subtree.ts";
import { lowerCase } from "../../resource/text.ts";
import type { KindOptions } from "../api/kind.ts";
import type { Address, Limits } from "./layout.ts";
import { ResourceLayout } from "./resource_layout.ts";
import { compileSchema, isSchema } from "./schema.ts";

const OPTIONS = new OptionNames(["schema"]);

/** The resources or scopes of one type. */
export class KindLayout<T> extends ResourceLayout<T> {
  readonly parse: ((data: unknown) => T | Promise<T>) | undefined;
  readonly #type: string;
  readonly #lowerType: string;
  readonly #isScope: boolean;

  constructor(type: string, options: KindOptions<T, unknown>, limits: Limits) {
    super(limits);
    this.#isScope = segmentsOfType(type).length === 1;
    this.#type = type;
    this.#lowerType = lowerCase(type);
    if (isSchema(options)) throw new InvalidError("The schema goes in the options, as in kind(type, { schema })");
    if (!isObject(options as unknown)) throw new InvalidError(`The options must be an object, not ${quote(options)}`);
    OPTIONS.check(options);
    this.parse = options.schema === undefined ? undefined : compileSchema(options.schema, limits.maxValueBytes);
  }

  override locate(id: string): Address {
    const address = super.locate(id);
    if (typeOfKey(splitKey(address.key)!) === this.#lowerType) return address;
    const actual = quote(parseId(id).resourceType);
    throw new InvalidError(`The id ${quote(id)} has the type ${actual}, and this kind is ${quote(this.#type)}`);
  }

  override select(query: ResourceQuery): Selection {
    // Compiled as it is first, which checks it.
    const asked = super.select(query).resources?.resourceType ?? this.#lowerType;
    if (asked !== this.#lowerType || (query.isScopeQuery ?? this.#isScope) !== this.#isScope) {
      throw new InvalidError(
        `The kind ${quote(this.#type)} finds nothing else; leave out resourceType and isScopeQuery`,
      );
    }
    // The query stays the prototype, so that fields which it inherits still count.
    const narrowing = { resourceType: { value: this.#type }, isScopeQuery: { value: this.#isScope } };
    return super.select(Object.create(query, narrowing));
  }
}
