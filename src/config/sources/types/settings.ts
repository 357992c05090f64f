import * as v from "valibot";
import { text, wholeNumber } from "../../../platform/settings.ts";
import type { Format } from "../../formats/index.ts";

export interface FileSettings {
  readonly path: string;
}

export interface EnvSettings {
  readonly prefix: string;
}

export interface ConsulSettings {
  readonly address?: string | undefined;
  readonly token?: string | undefined;
  readonly datacenter?: string | undefined;
  readonly namespace?: string | undefined;
  readonly prefix?: string | undefined;
  readonly key?: string | undefined;
  readonly format?: Format | undefined;
}

export interface GitSettings {
  readonly url: string;
  readonly token?: string | undefined;
  readonly ref?: string | undefined;
  readonly path: string;
  readonly format?: Format | undefined;
}

export interface HttpSourceSettings {
  readonly url: string;
  readonly headers?: Readonly<Record<string, string>> | undefined;
  readonly retries?: number | undefined;
  readonly format?: Format | undefined;
}

export type EntriesOf<Settings> = { [Key in keyof Settings]-?: v.GenericSchema<Settings[Key]> };

function format(): v.GenericSchema<Format | undefined> {
  return v.optional(v.picklist(["yaml", "json", "toml"]));
}

export function fileSettings(): EntriesOf<FileSettings> {
  return { path: text() };
}

export function envSettings(): EntriesOf<EnvSettings> {
  return { prefix: text() };
}

export function consulSettings(): EntriesOf<ConsulSettings> {
  const optional = v.optional(text());
  return {
    address: optional,
    token: optional,
    datacenter: optional,
    namespace: optional,
    prefix: optional,
    key: optional,
    format: format(),
  };
}

export function gitSettings(): EntriesOf<GitSettings> {
  return { url: text(), token: v.optional(text()), ref: v.optional(text()), path: text(), format: format() };
}

export function httpSettings(): EntriesOf<HttpSourceSettings> {
  return {
    url: text(),
    headers: v.optional(v.record(text(), v.string())),
    retries: v.optional(wholeNumber(0, 100)),
    format: format(),
  };
}
