export { field, type Field } from './fields';
export { type Migration } from './migrations/migration';
export { Model, type ModelBase } from './model';
export { belongsTo, hasMany, hasOne, manyToMany, type Relation } from './relations';
export { ModelResource, type ModelResourceBase } from './resource/model-resource';
export { type NewRow, type Row, type Tables, type Where } from './types';
