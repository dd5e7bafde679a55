const {z}=require('zod'), v=require('valibot'), {type,scope}=require('arktype'), {toStandardJsonSchema:S}=require('@valibot/to-json-schema');
const j=(n,s,io='input',libraryOptions)=>{try{console.log(n,JSON.stringify(s['~standard'].jsonSchema[io]({target:'draft-2020-12',libraryOptions})))}catch(e){console.log(n,'THROWS',e.message)}};
const N=z.object({get kids(){return z.array(N)}}); const U=z.object({a:z.number().default(1),get u(){return U.optional()}}).meta({id:'User'});
j('N',N);j('inN',z.object({n:N}));j('U',U);j('Uo',U,'output');j('U[]',z.array(U));j('P',z.object({a:z.coerce.number(),d:z.coerce.date().optional()}).meta({id:'P'}),'input',{unrepresentable:'any'});
const T=scope({node:{n:'string','kids?':'node[]'}}).export().node; j('ark',T); j('arkd',type({d:'Date',n:'string.integer.parse',t:['string[]','=',()=>[]]}));
j('arkd',type({d:'Date',n:'string.integer.parse', m:type('string').pipe(x=>x),p:type('string').narrow(()=>true)}),'output',{fallback:{date:c=>({type:'string'}),default:c=>c.base}});
j('arkdel',T.onDeepUndeclaredKey('delete'),'output');
console.log(JSON.stringify(T.onDeepUndeclaredKey('delete')({n:'a',x:1,kids:[{n:'b',y:1}]})));
const o={a:{b:1,c:2},z:1};console.log(type({a:{b:'number'}}).onDeepUndeclaredKey('delete')(o),o);
try{console.log(type({a:'string'}).or({b:'string'}).onDeepUndeclaredKey('delete')({a:'x',c:1}))}catch(e){console.log(e.message)}
console.log(type({a:'string[]'})['~standard'].validate({a:'x'}).issues[0].expected, type({a:'string[]'})['~standard'].vendor);
const V=v.object({k:v.array(v.lazy(()=>V))}); j('v',S(V)); j('vd',S(v.object({d:v.date()})));
j('vm',S(v.pipe(v.object({d:v.string()}),v.title('T'),v.metadata({id:'X'}))));
process.on('unhandledRejection',e=>console.log('UNHANDLED',e.message));
z.string().refine(async()=>{console.log('run');throw new Error('db')})['~standard'].validate('a').catch(e=>console.log('caught'));
