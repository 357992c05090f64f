import type { SQLInputValue } from "node:sqlite";

/** A WHERE clause. Users' text is only ever a bound value. */
export class Conditions {
  readonly values: SQLInputValue[] = [];
  readonly #clauses: string[] = [];

  /** Does nothing without a value. */
  add(clause: string, value: SQLInputValue | undefined): this {
    if (value === undefined) return this;
    this.values.push(value);
    return this.always(clause);
  }

  always(clause: string): this {
    this.#clauses.push(clause);
    return this;
  }

  /** Does nothing with an empty list. */
  oneOf(column: string, choices: readonly string[] = []): this {
    if (choices.length === 0) return this;
    this.values.push(...choices);
    return this.always(`${column} IN (${choices.map(() => "?").join(", ")})`);
  }

  get sql(): string {
    return this.#clauses.length === 0 ? "" : `WHERE ${this.#clauses.join(" AND ")}`;
  }
}
