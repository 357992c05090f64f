// The library. All that is exported here is public interface, described in docs/library.md.

export { loadConfig } from "./app/library/config.ts";
export type {
  Config,
  ConfigChange,
  ConfigOptions,
  KeyChange,
  Provenance,
} from "./app/library/config-types.ts";
export type {
  Call,
  ExtensionContext,
  Provider,
  ProviderType,
  Settings,
  Source,
  SourceType,
} from "./app/library/extension-types.ts";
export type { Options } from "./app/library/open.ts";
export { createSecrets, type OwnedSecrets, type Secrets } from "./app/library/secrets.ts";
export type { Layer, Value } from "./config/nodes.ts";
export type { FunctionOptions as HookOptions } from "./hooks/function-handler.ts";
export type { HandlerSummary } from "./hooks/handler.ts";
export { type HookFunction, HookManager, type HookManagerOptions, type WaterfallResult } from "./hooks/manager.ts";
export type { ErrorCode } from "./platform/error-codes.ts";
export { ObsError, ObsErrors } from "./platform/errors.ts";
