import { homedir } from "node:os";
import { join } from "node:path";
import type { Variables } from "../../platform/environment.ts";
import { orUndefined, readIfPresent } from "../../platform/files.ts";
import type { ProviderContext } from "../contract.ts";
import type { AwsAuth } from "./descriptor.ts";

export function profileOf(auth: AwsAuth | undefined, { variables }: ProviderContext): string | undefined {
  const named = auth && "profile" in auth && auth.profile;
  return named || variables.AWS_PROFILE || variables.AWS_DEFAULT_PROFILE || undefined;
}

/** The SDK gives one error for a profile that is missing and for one that only holds settings, such as a region. */
export function profileExists(name: string, variables: Variables): boolean {
  return sectionsOf(name, variables).length > 0;
}

/** Returns the file of authorities that the AWS CLI would trust. The SDK reads neither of its settings. */
export function caBundleOf(
  auth: AwsAuth | undefined,
  context: ProviderContext,
): { file: string; setting: string } | undefined {
  const { variables } = context;
  if (variables.AWS_CA_BUNDLE) return { file: variables.AWS_CA_BUNDLE, setting: "AWS_CA_BUNDLE" };
  const profile = profileOf(auth, context) ?? "default";
  const file = sectionsOf(profile, variables)
    .map((section) => /^[ \t]*ca_bundle[ \t]*[=:](.*)/m.exec(section)?.[1]?.trim())
    .findLast(Boolean);
  return file ? { file: fromHome(file, variables), setting: `the ca_bundle of the profile ${profile}` } : undefined;
}

/** Returns the text of the profile's sections, those of the credentials file last. */
function sectionsOf(name: string, variables: Variables): string[] {
  return profileFiles(variables)
    .flatMap((file) => new TextDecoder().decode(readIfPresent(file)).split(/^[ \t]*(?=\[)/m))
    .filter((section) => /^\[\s*(?:profile\s+)?(["']?)(.+?)\1\s*\]/.exec(section)?.[2] === name);
}

function profileFiles(variables: Variables): string[] {
  const { AWS_CONFIG_FILE: config, AWS_SHARED_CREDENTIALS_FILE: credentials } = variables;
  return [config || "~/.aws/config", credentials || "~/.aws/credentials"].map((file) => fromHome(file, variables));
}

/** The SDK passes over such a file in silence, and the profile then seems to be missing. */
export function encodingHint(variables: Variables): string | undefined {
  const textOf = (path: string): string => String(orUndefined(() => readIfPresent(path)) ?? "");
  const file = profileFiles(variables).find((each) => /\0|\r[^\r\n]/.test(textOf(each)));
  return file && `Save ${file} as UTF-8, with LF or CRLF line ends: AWS's tools cannot read it as it is.`;
}

function fromHome(file: string, variables: Variables): string {
  return file.startsWith("~/") ? join(variables.HOME || homedir(), file.slice(2)) : file;
}
